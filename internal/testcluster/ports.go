package testcluster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
)

// Ports are two loopback addresses that stay free even while nobody listens on
// them. They lie below the range from which systems pick ports by themselves,
// in a block of three whose first port is held to keep other tests away.
type Ports struct {
	API, Peer string
	claim     net.Listener
}

// ReservePorts finds a free block. It is the caller's until Release.
func ReservePorts() (*Ports, error) {
	const first, blocks = 20000, 4000
	for range 200 {
		base := first + 3*rand.IntN(blocks)
		claim, err := net.Listen("tcp", loopback(base))
		if err != nil {
			continue
		}
		p := &Ports{loopback(base + 1), loopback(base + 2), claim}
		if isFree(p.API) && isFree(p.Peer) {
			return p, nil
		}
		p.Release()
	}
	return nil, errors.New("cannot find free ports on 127.0.0.1")
}

// Release lets others have the ports.
func (p *Ports) Release() { _ = p.claim.Close() }

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// isFree listens for a moment, and no child may be forked in that moment: it
// would hold the socket open until its exec.
func isFree(address string) bool {
	forking.Lock()
	defer forking.Unlock()
	l, err := net.Listen("tcp", address)
	return err == nil && l.Close() == nil
}
