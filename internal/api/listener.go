package api

import (
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// More than all work in flight can hold, so that one can always be evicted.
	connectionLimit = 8192
	evictionSample  = 16
)

// maxConnections leaves a quarter of the file descriptors to the store and peers.
func maxConnections() int {
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return connectionLimit
	}
	return int(min(files.Cur/4*3, connectionLimit))
}

// A listener limits open connections. At the limit a new one takes the place of
// one that has long been idle or slow. Refusing the new one instead would let
// anyone shut out health checks and revocations with silent connections.
type listener struct {
	net.Listener
	secure *tls.Config // nil for plain HTTP
	most   int
	epoch  time.Time // makes times integers on the monotonic clock

	stopping atomic.Bool

	mu   sync.Mutex
	open map[*conn]struct{}
}

func newListener(l net.Listener, secure *tls.Config, most int) *listener {
	return &listener{Listener: l, secure: secure, most: most, epoch: time.Now(), open: map[*conn]struct{}{}}
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		raw, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := newConn(raw, l)
		evicted := l.add(c)
		if evicted != nil {
			evicted.raw.Close() // a TLS goodbye could block
		}
		if evicted != c {
			return c, nil
		}
	}
}

// add returns the connection that must go, if any: c itself if all are at work.
func (l *listener) add(c *conn) (evicted *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.open) >= l.most {
		if evicted = l.longWaiting(); evicted == nil {
			return c
		}
		delete(l.open, evicted)
	}
	l.open[c] = struct{}{}
	return evicted
}

// longWaiting picks from a sample, which a map's order makes random.
func (l *listener) longWaiting() (oldest *conn) {
	seen, oldestSince := 0, int64(0)
	for c := range l.open {
		since := c.waitingSince.Load()
		if since == working {
			continue
		}
		if oldest == nil || since < oldestSince {
			oldest, oldestSince = c, since
		}
		if seen++; seen == evictionSample {
			break
		}
	}
	return oldest
}

func (l *listener) forget(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.open, c)
}

func (l *listener) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.open)
}
