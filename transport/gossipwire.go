package transport

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// nominalAddr is every node's address as far as memberlist knows, and is never
// dialled. Messages go by node name, so a node that moves, or has a DNS name, is
// no conflict.
var nominalAddr = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1}

const (
	packetQueue    = 64
	packetIdleTime = 30 * time.Second
)

var errNameless = errors.New("gossip goes by node name only")

// gossipWire is memberlist's transport. Packets ride one connection a peer and,
// like UDP, are dropped when that cannot keep up.
type gossipWire struct {
	t       *Transport
	packets chan *memberlist.Packet
	streams inbox
	senders sync.WaitGroup

	mu     sync.Mutex
	queues map[ID]chan []byte
}

func newGossipWire(t *Transport) *gossipWire {
	return &gossipWire{t: t, packets: make(chan *memberlist.Packet), streams: make(inbox), queues: map[ID]chan []byte{}}
}

func (w *gossipWire) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.t.ctx.Err(); err != nil {
		return time.Now(), err
	}
	id := ID(to.Name)
	queue, ok := w.queues[id]
	if !ok {
		queue = make(chan []byte, packetQueue)
		w.queues[id] = queue
		w.senders.Go(func() { w.sendPackets(id, queue) })
	}
	select {
	case queue <- append([]byte(nil), packet...):
	default:
	}
	return time.Now(), nil
}

func (w *gossipWire) sendPackets(id ID, queue <-chan []byte) {
	defer func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.queues, id)
	}()
	c, err := w.t.dial(w.t.ctx, id, forGossipPackets)
	if err != nil {
		return
	}
	defer c.Close()
	// Writes to a connection that died silently go on succeeding, so each one
	// is replaced after a while.
	for expiry := time.After(packetIdleTime); ; {
		select {
		case <-w.t.ctx.Done():
			return
		case <-expiry:
			return
		case packet := <-queue:
			if c.SetWriteDeadline(time.Now().Add(handshakeTimeout)) != nil || writeFrame(c, packet) != nil {
				return
			}
		}
	}
}

func (w *gossipWire) receivePackets(c net.Conn) {
	defer c.Close()
	for c.SetReadDeadline(time.Now().Add(2*packetIdleTime)) == nil {
		packet, err := readFrame(c)
		if err != nil {
			return
		}
		select {
		case w.packets <- &memberlist.Packet{Buf: packet, From: nominalAddr, Timestamp: time.Now()}:
		case <-w.t.ctx.Done():
			return
		}
	}
}

func (w *gossipWire) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(w.t.ctx, timeout)
	defer cancel()
	return w.t.dial(ctx, ID(to.Name), forGossipStream)
}

func (w *gossipWire) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return nominalAddr.IP, nominalAddr.Port, nil
}

func (w *gossipWire) PacketCh() <-chan *memberlist.Packet { return w.packets }
func (w *gossipWire) StreamCh() <-chan net.Conn           { return w.streams }

// Shutdown waits out a WriteToAddress that began before the transport's end.
func (w *gossipWire) Shutdown() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.queues)
	return nil
}

func (*gossipWire) WriteTo([]byte, string) (time.Time, error)           { return time.Time{}, errNameless }
func (*gossipWire) DialTimeout(string, time.Duration) (net.Conn, error) { return nil, errNameless }
