// Package directhttp is an HTTP/1.1 transport that works on its caller's goroutine.
//
// [http.Transport] hands each request to two others, which costs a small call
// more than the network does. Here net/http still writes and parses every
// message, and only the pool of connections is ours.
package directhttp

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"
)

const (
	dialTimeout    = 5 * time.Second // and as much again for TLS
	maxHeaderBytes = 64 << 10
	oneWrite       = 8 << 10 // as much as a node takes in one read
)

// A Transport is an [http.RoundTripper]. It never sends a request twice.
type Transport struct {
	dial     func(ctx context.Context, network, address string) (net.Conn, error)
	tls      *tls.Config
	standard *http.Transport // through a proxy, and where an idle connection cannot be checked
	pool     pool
}

// New returns a transport that honours the environment's proxy settings.
func New(secure *tls.Config) *Transport {
	dial := (&net.Dialer{Timeout: dialTimeout}).DialContext
	return &Transport{dial: dial, tls: secure, standard: &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: dial, TLSClientConfig: secure, TLSHandshakeTimeout: dialTimeout,
		MaxIdleConnsPerHost: maxIdle, IdleConnTimeout: idleTimeout, MaxResponseHeaderBytes: maxHeaderBytes, DisableCompression: true,
	}}
}

// Over returns a transport that makes its connections with dial, and uses no proxy.
func Over(dial func(ctx context.Context, network, address string) (net.Conn, error)) *Transport {
	t := New(new(tls.Config))
	t.dial, t.standard.DialContext, t.standard.Proxy = dial, dial, http.ProxyURL(nil)
	return t
}

// CloseIdleConnections leaves those in use alone.
func (t *Transport) CloseIdleConnections() {
	t.standard.CloseIdleConnections()
	t.pool.prune(time.Now())
}

// RoundTrip implements [http.RoundTripper]. Of a trace it calls GetConn and GotConn.
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	if proxy, err := t.standard.Proxy(r); proxy != nil || err != nil || !canPeek {
		return t.standard.RoundTrip(r)
	}
	ctx := r.Context()
	trace := httptrace.ContextClientTrace(ctx)
	if trace != nil && trace.GetConn != nil {
		trace.GetConn(r.URL.Host)
	}
	c, err := t.connect(ctx, r.Method, r.URL)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	if trace != nil && trace.GotConn != nil {
		trace.GotConn(httptrace.GotConnInfo{Conn: c.Conn})
	}
	b := &body{ctx: ctx, conn: c, pool: &t.pool, unwatch: context.AfterFunc(ctx, c.close)}
	response, reusable, err := c.exchange(r)
	if err != nil {
		b.Close()
		return nil, cmp.Or(ctx.Err(), err)
	}
	b.content, b.reusable, response.Body = response.Body, reusable, b
	return response, nil
}

func (t *Transport) connect(ctx context.Context, method string, u *url.URL) (*conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	to := origin{u.Scheme, u.Host}
	if c := t.pool.take(to, method); c != nil {
		return c, nil
	}
	raw, err := t.dial(ctx, "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])))
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: raw, raw: raw, origin: to, quiet: peeker(raw)}
	if u.Scheme == "https" {
		config := t.tls.Clone()
		config.ServerName = u.Hostname()
		config.DynamicRecordSizingDisabled = true // see oneWrite
		secured := tls.Client(raw, config)
		handshake, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		if err := secured.HandshakeContext(handshake); err != nil {
			c.close()
			return nil, err
		}
		c.Conn = secured
	}
	c.allowed.R = c.Conn
	c.in, c.out = bufio.NewReader(&c.allowed), bufio.NewWriterSize(c.Conn, oneWrite)
	return c, nil
}

type origin struct{ scheme, host string }

type conn struct {
	net.Conn
	raw       net.Conn // below TLS
	origin    origin
	quiet     func() bool // the server has neither closed it nor sent anything
	allowed   io.LimitedReader
	in        *bufio.Reader
	out       *bufio.Writer
	idleSince time.Time
}

// close goes below TLS, whose farewell could block.
func (c *conn) close() { _ = c.raw.Close() }

func (c *conn) exchange(r *http.Request) (response *http.Response, reusable bool, err error) {
	unsent := r.Write(c.out)
	if unsent == nil {
		unsent = c.out.Flush()
	}
	if unsent != nil { // a server may have refused it, and hung up, before the end
		_ = c.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
	}
	c.allowed.N = maxHeaderBytes
	for err == nil && (response == nil || response.StatusCode < http.StatusOK) {
		response, err = http.ReadResponse(c.in, r)
	}
	if err != nil && c.allowed.N == 0 {
		err = errors.New("the answer's headers are too long")
	}
	if err != nil {
		return nil, false, cmp.Or(unsent, err)
	}
	c.allowed.N = math.MaxInt64
	return response, unsent == nil && !response.Close, nil
}

// A body gives its connection back once it has been read to the end.
type body struct {
	ctx      context.Context
	content  io.Reader
	conn     *conn
	pool     *pool
	unwatch  func() bool
	reusable bool
	ended    atomic.Bool
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.content.Read(p) // at the end, net/http leaves the connection alone for good
	if err == io.EOF {          //nolint:errorlint // a Reader ends with just this value
		b.end(b.reusable)
	} else if err != nil {
		err = cmp.Or(b.ctx.Err(), err)
	}
	return n, err
}

func (b *body) Close() error {
	b.end(false)
	return nil
}

func (b *body) end(reuse bool) {
	switch {
	case b.ended.Swap(true):
	case b.unwatch() && reuse && b.conn.in.Buffered() == 0:
		b.pool.keep(b.conn)
	default:
		b.conn.close()
	}
}
