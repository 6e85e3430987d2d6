package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/fayid/fayid"
)

// A conn is a client's connection. It sits above TLS, so that it sees the few
// refusals that net/http writes without asking a handler.
type conn struct {
	net.Conn
	raw      net.Conn // below TLS
	listener *listener
	peer     netip.Addr
	unread   []byte // what the lane read, and left to net/http

	used         atomic.Bool  // it has sent something
	deaf         atomic.Bool  // a write to it has failed
	waitingSince atomic.Int64 // since when it is the client's turn, or working
}

const (
	working = -1

	lingerTimeout = 2 * time.Second
	lingerBytes   = 4 << 20
)

func newConn(raw net.Conn, l *listener) *conn {
	c := &conn{Conn: raw, raw: raw, listener: l}
	if l.secure != nil {
		c.Conn = tls.Server(raw, l.secure)
		_ = raw.SetWriteDeadline(time.Now().Add(headerTimeout)) // for the handshake
	}
	c.peer, _ = parseAddress(raw.RemoteAddr().String())
	c.markWaiting()
	return c
}

type connKey struct{}

func withConn(ctx context.Context, c net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, c)
}

func connOf(ctx context.Context) *conn { return ctx.Value(connKey{}).(*conn) }

func (c *conn) markWorking() { c.waitingSince.Store(working) }
func (c *conn) markWaiting() { c.waitingSince.Store(int64(time.Since(c.listener.epoch))) }

func (c *conn) Read(p []byte) (int, error) {
	if len(c.unread) > 0 {
		n := copy(p, c.unread)
		c.unread = c.unread[n:]
		return n, nil
	}
	n, err := c.Conn.Read(p)
	if c.used.Load() {
		return n, err
	}
	if notTLS, ok := errors.AsType[tls.RecordHeaderError](err); ok && notTLS.Conn != nil {
		_ = writeRefusal(c.raw, fayid.ErrInvalidRequest.With("this port speaks TLS: use https://"))
		return 0, io.EOF
	}
	c.used.Store(n > 0)
	return n, err
}

// net/http's own refusals are one write, with just these headers after the
// status line. A handler's answer starts with its headers in sorted order.
var ownRefusal = []byte("Content-Type: text/plain; charset=utf-8\r\nConnection: close\r\n\r\n")

func (c *conn) Write(p []byte) (int, error) {
	n, err := c.write(p)
	if err != nil {
		c.deaf.Store(true)
	}
	return n, err
}

func (c *conn) write(p []byte) (int, error) {
	status, isAnswer := bytes.CutPrefix(p, []byte("HTTP/1.1 "))
	if !isAnswer || c.waitingSince.Load() == working {
		return c.Conn.Write(p)
	}
	if _, headers, _ := bytes.Cut(status, []byte("\r\n")); !bytes.HasPrefix(headers, ownRefusal) {
		return c.Conn.Write(p)
	}
	refusal := fayid.ErrInvalidRequest.With("not an HTTP/1.1 request: check the URL's escapes and the headers")
	if bytes.HasPrefix(status, []byte("431")) {
		refusal = fayid.ErrTooLarge.With("the URL and headers are larger than %d KiB", maxHeaderBytes>>10)
	}
	return len(p), writeRefusal(c.Conn, refusal)
}

func writeRefusal(w io.Writer, e *fayid.Error) error {
	body := appendProblem(nil, e)
	_, err := fmt.Fprintf(w, "HTTP/1.1 %d %s\r\nCache-Control: no-store\r\nConnection: close\r\nContent-Length: %d\r\nContent-Type: %s\r\n\r\n%s",
		e.Status, http.StatusText(e.Status), len(body), problemType[0], body)
	return err
}

// CloseWrite tells the client that nothing more will come.
func (c *conn) CloseWrite() error {
	_ = closeWrite(c.Conn) // TLS says goodbye, if it got that far
	return closeWrite(c.raw)
}

func closeWrite(c net.Conn) error {
	if half, ok := c.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// Close first takes what the client is still sending. Otherwise TCP would reset
// the connection, and the client could lose its answer: mostly an early refusal.
// It does not where net/http would be held up: in a shutdown, or at a failed write.
func (c *conn) Close() error {
	defer c.listener.forget(c)
	if c.deaf.Load() {
		return c.raw.Close() // a TLS goodbye would block too
	}
	if !c.listener.stopping.Load() {
		c.markWaiting()
		_ = c.CloseWrite()
		_ = c.raw.SetReadDeadline(time.Now().Add(lingerTimeout))
		_, _ = io.CopyN(io.Discard, c.raw, lingerBytes)
	}
	return c.Conn.Close()
}
