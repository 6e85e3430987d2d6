package api

import (
	"bufio"
	"bytes"
	"context"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

const laneBuffer = 4 << 10

// A lane is a listener that answers plain, short requests itself. For each one,
// net/http's server starts a goroutine and sets six deadlines, which is a third
// of the cost of resolving.
//
// It takes only a request that arrived whole in one read, by itself, with
// nothing unusual about it. The parser and the handler are the same as ever. At
// any other request the connection goes to net/http for good, with that request unread.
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
	l.shut()
	return l.listener.Close()
}

// drive serves c until it is over, or until it reports that net/http must go on.
func (l *lane) drive(c *conn) (passOn bool) {
	defer func() {
		if cause := recover(); cause != nil && cause != http.ErrAbortHandler { //nolint:errorlint // as net/http has it
			l.server.log.Error("the HTTP server met an error", "error", cause)
		}
	}()
	defer context.AfterFunc(l.base, func() { c.raw.Close() })()
	defer context.AfterFunc(l.closed, func() { _ = c.SetReadDeadline(time.Now()) })()
	ctx, buf := withConn(l.base, c), make([]byte, laneBuffer)
	var arrived bytes.Reader
	in, w := bufio.NewReaderSize(&arrived, laneBuffer), &laneWriter{header: http.Header{}, status: http.StatusOK}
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
		if err != nil || r.ContentLength != int64(in.Buffered()) || !l.takes(r) {
			c.unread = buf[:n]
			return true
		}
		l.server.http.Handler.ServeHTTP(w, r.WithContext(ctx))
		last, now := r.Close || l.closed.Err() != nil, time.Now()
		_ = c.SetWriteDeadline(now.Add(writeTimeout)) // if this fails, so does the write
		if _, err := c.Conn.Write(w.message(now, last)); err != nil || last {
			return false
		}
		w.reset()
	}
}

func (l *lane) takes(r *http.Request) bool {
	route, _ := l.server.routes.match(r.URL.Path)
	plain := r.Method == http.MethodPost || r.Method == http.MethodGet && r.ContentLength == 0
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

// A laneWriter gathers an answer, to be sent in one write.
type laneWriter struct {
	header    http.Header
	status    int
	body, out bytes.Buffer
}

func (w *laneWriter) reset() {
	clear(w.header)
	if w.body.Reset(); w.out.Cap() > 2*laneBuffer { // an idle connection must hold little
		*w = laneWriter{header: w.header}
	}
	w.status = http.StatusOK
}

func (w *laneWriter) Header() http.Header         { return w.header }
func (w *laneWriter) WriteHeader(status int)      { w.status = status }
func (w *laneWriter) Write(p []byte) (int, error) { return w.body.Write(p) }

func (w *laneWriter) message(now time.Time, last bool) []byte {
	w.out.Reset()
	b := strconv.AppendInt(append(w.out.AvailableBuffer(), "HTTP/1.1 "...), int64(w.status), 10)
	b = append(append(b, ' '), http.StatusText(w.status)...)
	b = append(append(b, "\r\nDate: "...), dateOf(now)...)
	if w.status != http.StatusNoContent {
		b = strconv.AppendInt(append(b, "\r\nContent-Length: "...), int64(w.body.Len()), 10)
	}
	if last {
		b = append(b, "\r\nConnection: close"...)
	}
	w.out.Write(append(b, "\r\n"...))
	delete(w.header, "Content-Length")
	_ = w.header.Write(&w.out) // a buffer takes everything
	w.out.WriteString("\r\n")
	w.out.Write(w.body.Bytes())
	return w.out.Bytes()
}

type date struct {
	unix int64
	text string
}

var lastDate atomic.Pointer[date]

func dateOf(now time.Time) string {
	d := lastDate.Load()
	if d == nil || d.unix != now.Unix() {
		d = &date{now.Unix(), now.UTC().Format(http.TimeFormat)}
		lastDate.Store(d)
	}
	return d.text
}
