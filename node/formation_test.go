package node

import (
	"context"
	"net"
	"strings"
	"testing"
	"time"
)

// A seed that does not answer may be a member of this node's former cluster.
func TestNoClusterIsFoundedWhileASeedIsSilent(t *testing.T) {
	seed, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer seed.Close()
	c := Config{
		Name: "n1", DataDir: t.TempDir(), KeyFile: keyFile(t), Listen: "127.0.0.1:0", PeerListen: "127.0.0.1:0",
		Join: []string{seed.Addr().String()}, BootstrapExpect: 1, Logger: quiet,
	}
	n, err := Start(c)
	must(t, err)
	defer func() {
		ended, end := context.WithCancel(t.Context())
		end()
		must(t, n.Run(ended))
	}()
	founded := false
	f := newFormation(n.member, &c, func(string) error { founded = true; return nil })
	f.began = time.Time{}
	if waitingFor, err := f.step(t.Context()); err != nil || founded || !strings.Contains(waitingFor, "--join "+c.Join[0]) {
		t.Fatalf("founded %t, waiting for %q, %v", founded, waitingFor, err)
	}
	f.seeds = nil
	if waitingFor, err := f.step(t.Context()); err != nil || !founded {
		t.Errorf("with no seed: founded %t, waiting for %q, %v", founded, waitingFor, err)
	}
}
