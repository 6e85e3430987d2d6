package api

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"runtime/debug"
	"strings"
	"time"
)

const (
	laneBuffer   = 8 << 10 // takes a batch of 100
	parserBuffer = 512
	restTimeout  = 250 * time.Millisecond // for a body that comes in later packets
)

// A lane is a listener that answers plain, short requests itself. For each one,
// net/http's server starts a goroutine and sets several deadlines, which is about
// a fifth of a node's cost of resolving.
//
// It takes only a request whose head came in one read, and its body with that or
// soon after, by itself, with nothing unusual about it. The parser and the handler
// are the same as ever. At any other request the connection goes to net/http for
// good, with that request unread.
type lane struct {
	*listener
	server *Server
	base   context.Context
	passed chan accepted
	closed context.Context
	shut   context.CancelFunc
}

type accepted struct {
	conn net.Conn
	err  error
}

func newLane(base context.Context, l *listener, s *Server) *lane {
	ln := &lane{listener: l, server: s, base: base, passed: make(chan accepted)}
	ln.closed, ln.shut = context.WithCancel(base)
	return ln
}

func (l *lane) run() {
	for l.closed.Err() == nil {
		c, err := l.listener.Accept()
		if err != nil {
			l.pass(accepted{err: err}) // net/http knows which errors to wait out
			continue
		}
		l.server.running.Go(func() {
			defer context.AfterFunc(l.base, func() { c.(*conn).raw.Close() })()
			if !l.drive(c.(*conn)) || !l.pass(accepted{conn: c}) {
				c.Close()
			}
		})
	}
}

func (l *lane) pass(a accepted) bool {
	select {
	case l.passed <- a:
		return true
	case <-l.closed.Done():
		return false
	}
}

func (l *lane) Accept() (net.Conn, error) {
	select {
	case a := <-l.passed:
		return a.conn, a.err
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

// Close also ends the lane's connections, each after its request.
func (l *lane) Close() error {
	l.stopping.Store(true)
	l.shut()
	return l.listener.Close()
}

// drive serves c until it is over, or until it reports that net/http must go on.
func (l *lane) drive(c *conn) (passOn bool) {
	defer func() {
		if cause := recover(); cause != nil && cause != http.ErrAbortHandler { //nolint:errorlint // as net/http has it
			l.server.log.Error("the HTTP server met an error", "error", cause, "stack", string(debug.Stack()))
		}
	}()
	defer context.AfterFunc(l.closed, func() { _ = c.SetReadDeadline(time.Now()) })()
	ctx, buf := withConn(l.base, c), make([]byte, laneBuffer)
	var arrived bytes.Reader
	in, w := bufio.NewReaderSize(&arrived, parserBuffer), &laneWriter{conn: c, header: http.Header{}}
	for patience := headerTimeout; ; patience = idleTimeout {
		if c.SetReadDeadline(time.Now().Add(patience)) != nil || l.closed.Err() != nil {
			return false
		}
		n, err := c.Read(buf)
		if err != nil {
			return false
		}
		arrived.Reset(buf[:n])
		in.Reset(&arrived)
		r, err := http.ReadRequest(in)
		parsed, whole := n-arrived.Len(), false
		if err == nil && l.takes(r) {
			n, whole = readRest(c, buf, n, r.ContentLength-int64(in.Buffered()+arrived.Len()))
		}
		if !whole {
			c.unread = buf[:n]
			return true
		}
		arrived.Reset(buf[parsed:n])
		w.reset(r.Close)
		*r = *r.WithContext(ctx) // in place, which allocates nothing
		l.server.http.Handler.ServeHTTP(w, r)
		if w.finish() != nil || r.Close {
			return false
		}
	}
}

// readRest adds the missing bytes of a body to the n in buf, if they fit and come soon.
func readRest(c *conn, buf []byte, n int, missing int64) (total int, whole bool) {
	if missing <= 0 || missing > int64(len(buf)-n) {
		return n, missing == 0
	}
	began := time.Now()
	end, deadline := n+int(missing), began.Add(restTimeout)
	for again := true; again && c.SetReadDeadline(deadline) == nil; {
		more, err := io.ReadFull(c, buf[n:end])
		if c.listener.stopping.Load() {
			// A shutdown cuts reads short for the idle, and net/http takes no more.
			deadline = began.Add(readTimeout)
		}
		n, again = n+more, errors.Is(err, os.ErrDeadlineExceeded) && time.Now().Before(deadline)
	}
	return n, n == end
}

func (l *lane) takes(r *http.Request) bool {
	route, _ := l.server.routes.match(r.URL.Path)
	plain := r.Method == http.MethodPost && r.ContentLength >= 0 || r.Method == http.MethodGet && r.ContentLength == 0
	if !route.brief || !plain || r.Proto != "HTTP/1.1" || r.URL.Host != "" || !isHost(r.Host) {
		return false
	}
	for name := range r.Header {
		// The parser lets a name with a space through, which the server must refuse.
		if name == "Expect" || strings.Contains(name, " ") {
			return false
		}
	}
	return true
}

func isHost(host string) bool {
	return host != "" && strings.Trim(host, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.:-_[]") == ""
}
