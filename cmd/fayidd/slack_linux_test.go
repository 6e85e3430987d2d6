package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"
)

func TestEveryThreadOfANodeHasOneTimerSlack(t *testing.T) {
	key := newKeyFile(t)
	for given, want := range map[string]string{"50000": "500000", "70000": "70000"} {
		node := launch(t, "sh", "", "-c", `echo $0 >/proc/self/timerslack_ns && exec "$@" 2>&1`, given, binary(), "serve", "--name", "n1",
			"--data-dir", "data", "--key-file", key, "--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0", "--bootstrap-expect", "1").prints("new leader")
		for _, thread := range must(os.ReadDir(fmt.Sprintf("/proc/%d/task", node.cmd.Process.Pid))) {
			got, err := os.ReadFile("/proc/" + thread.Name() + "/timerslack_ns")
			if errors.Is(err, fs.ErrPermission) {
				t.Skip("reading another's slack takes CAP_SYS_NICE")
			}
			if check(t, err); strings.TrimSpace(string(got)) != want {
				t.Errorf("started with %s ns, thread %s has %s", given, thread.Name(), got)
			}
		}
		node.interrupt().exits(0)
	}
}
