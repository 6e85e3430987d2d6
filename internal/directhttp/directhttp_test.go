package directhttp

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func fetch(ctx context.Context, t *Transport, url string, most int64) (string, error) {
	r, _ := http.NewRequestWithContext(ctx, http.MethodPost, url, nil)
	response, err := t.RoundTrip(r)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, most))
	return string(text), err
}

// scripted answers every request with the same bytes, and counts the connections.
func scripted(answer string) (t *Transport, dials, open *atomic.Int32) {
	dials, open = new(atomic.Int32), new(atomic.Int32)
	t = Over(func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		dials.Add(1)
		open.Add(1)
		go func() {
			defer open.Add(-1)
			for in := bufio.NewReader(far); ; {
				if _, err := http.ReadRequest(in); err != nil {
					return
				}
				_, _ = io.WriteString(far, answer)
			}
		}()
		return near, nil
	})
	return t, dials, open
}

func TestOnlyACleanConnectionIsUsedAgain(t *testing.T) {
	const head = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n"
	for name, c := range map[string]struct {
		answer, want string
		most         int64
		dials        int32
	}{
		"whole":            {head + "\r\nok", "ok", 9, 1},
		"chunked":          {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n", "ok", 9, 1},
		"after a hint":     {"HTTP/1.1 103 Early Hints\r\n\r\n" + head + "\r\nok", "ok", 9, 1},
		"to be closed":     {head + "Connection: close\r\n\r\nok", "ok", 9, 2},
		"read in part":     {head + "\r\nok", "o", 1, 2},
		"a second answer":  {head + "\r\nok" + head + "\r\nno", "ok", 9, 2},
		"not HTTP":         {"SSH-2.0\r\n\r\n", "", 9, 2},
		"endless headers":  {head + strings.Repeat("A: b\r\n", maxHeaderBytes), "", 9, 2},
		"silence":          {"", "", 9, 2},
		"a stalled answer": {head + "\r\n", "", 9, 2},
	} {
		synctest.Test(t, func(t *testing.T) {
			transport, dials, open := scripted(c.answer)
			for range 2 {
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				got, err := fetch(ctx, transport, "http://node/", c.most)
				if got != c.want || (err != nil) != (c.want == "") || ctx.Err() != nil && !errors.Is(err, ctx.Err()) {
					t.Errorf("%s: %q, %v", name, got, err)
				}
				cancel()
			}
			time.Sleep(2 * idleTimeout)
			if dials.Load() != c.dials || open.Load() != 0 {
				t.Errorf("%s: %d connections, want %d; %d left open", name, dials.Load(), c.dials, open.Load())
			}
		})
	}
}

func TestAConnectionThatTheServerClosedIsNotWrittenTo(t *testing.T) {
	for _, start := range []func(http.Handler) *httptest.Server{httptest.NewServer, httptest.NewTLSServer} {
		server := start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.RemoteAddr) }))
		defer server.Close()
		transport := New(server.Client().Transport.(*http.Transport).TLSClientConfig)
		defer transport.CloseIdleConnections()
		from := func() string {
			address, err := fetch(t.Context(), transport, server.URL, 99)
			if err != nil {
				t.Fatal(err)
			}
			return address
		}
		first := from()
		if from() != first {
			t.Error("a sound connection was not used again")
		}
		var idle *conn
		for _, conns := range transport.pool.idle {
			idle = conns[0]
		}
		for server.CloseClientConnections(); idle.quiet(); {
			runtime.Gosched()
		}
		if from() == first {
			t.Error("a closed connection answered")
		}
	}
}

func TestARefusalBeforeTheBodysEndIsHeard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport := Over(func(context.Context, string, string) (net.Conn, error) {
			near, _ := net.Pipe()
			return hungUp{near, strings.NewReader("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n")}, nil
		})
		r, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://node/", strings.NewReader("large"))
		response, err := transport.RoundTrip(r)
		if err != nil || response.StatusCode != http.StatusRequestEntityTooLarge {
			t.Fatal(response, err)
		}
		response.Body.Close()
	})
}

type hungUp struct {
	net.Conn
	said io.Reader
}

func (c hungUp) Read(p []byte) (int, error) { return c.said.Read(p) }
func (hungUp) Write([]byte) (int, error)    { return 0, io.ErrClosedPipe }
