package api

import (
	"bytes"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"
)

const shortAnswer = 4 << 10

// A laneWriter sends the answers of one connection in the lane. A handler writes
// once at most.
//
// A short answer leaves after its handler, in one piece. A long one leaves at
// once, so that its request holds its room for as long as it holds the memory.
type laneWriter struct {
	conn   *conn
	header http.Header
	status int
	last   bool // the connection ends after this answer
	begun  bool
	out    bytes.Buffer
	err    error
}

func (w *laneWriter) reset(last bool) {
	clear(w.header)
	w.status, w.last, w.begun = http.StatusOK, last, false
}

func (w *laneWriter) Header() http.Header    { return w.header }
func (w *laneWriter) WriteHeader(status int) { w.status = status }

func (w *laneWriter) Write(body []byte) (int, error) {
	if w.begun {
		return 0, http.ErrContentLength
	}
	if w.writeHead(len(body)); len(body) <= shortAnswer {
		return w.out.Write(body)
	}
	if w.err == nil {
		_, w.err = (&net.Buffers{w.out.Bytes(), body}).WriteTo(w.conn.Conn)
	}
	w.out.Reset()
	return len(body), w.err
}

// finish sends what is left to send.
func (w *laneWriter) finish() error {
	if !w.begun {
		w.writeHead(0)
	}
	if w.err == nil && w.out.Len() > 0 {
		_, w.err = w.out.WriteTo(w.conn.Conn)
	}
	return w.err
}

func (w *laneWriter) writeHead(length int) {
	now := time.Now()
	w.begun, w.err = true, w.conn.SetWriteDeadline(now.Add(writeTimeout))
	b := strconv.AppendInt(append(w.out.AvailableBuffer(), "HTTP/1.1 "...), int64(w.status), 10)
	b = append(append(b, ' '), http.StatusText(w.status)...)
	b = append(append(b, "\r\nDate: "...), dateOf(now)...)
	if w.status != http.StatusNoContent {
		b = strconv.AppendInt(append(b, "\r\nContent-Length: "...), int64(length), 10)
	}
	if w.last {
		b = append(b, "\r\nConnection: close"...)
	}
	w.out.Write(append(b, "\r\n"...))
	delete(w.header, "Content-Length")
	_ = w.header.Write(&w.out) // a buffer takes everything
	w.out.WriteString("\r\n")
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
