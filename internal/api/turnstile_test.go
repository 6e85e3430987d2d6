package api

import (
	"net"
	"sync"
	"testing"
)

// What it is for shows on real processes, in e2e/overload_test.go.
func TestTurnstileStrandsNobody(t *testing.T) {
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l, err := withTurnstile(tcp)
	if err != nil {
		t.Fatal(err)
	}
	gate := l.(*turnstile)
	var crowd sync.WaitGroup
	arrive := func() {
		for range 20*turnsPerRound + 1 {
			crowd.Go(gate.pass)
		}
	}
	arrive()
	crowd.Wait()

	// Requests under way are finished after the listener has closed.
	arrive()
	if err := l.Close(); err != nil {
		t.Fatal(err)
	}
	arrive()
	crowd.Wait()
	for range gate.turns { // it ends with run
	}
}
