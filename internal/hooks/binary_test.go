package hooks_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/fayid/fayid/internal/hooks/control"
	"github.com/fayid/fayid/internal/testcluster"
)

// The build with the tag shows that these traces are the right ones to look for.
func TestNormalDaemonHoldsNoFaultCode(t *testing.T) {
	for _, faults := range []bool{false, true} {
		path := filepath.Join(t.TempDir(), "fayidd")
		if err := (testcluster.Build{Faults: faults}).To(t.Context(), path); err != nil {
			t.Fatal(err)
		}
		binary, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, trace := range []string{
			control.EnvSocket, control.EnvFaults, control.CrashNotice,
			"internal/hooks/control", "internal/hooks/on.go", "internal/hooks/conn.go",
		} {
			if has := bytes.Contains(binary, []byte(trace)); has != faults {
				t.Errorf("built with faults=%t, it holds %q: %t", faults, trace, has)
			}
		}
	}
}
