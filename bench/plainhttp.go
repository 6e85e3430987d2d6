package main

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/fayid/fayid"
)

// A plainEndpoint is how to read a record from one node with HTTP/1.1 and JSON.
type plainEndpoint struct {
	address string
	request func(b []byte, key fayid.PublicKey) []byte
	answers func(body []byte, key fayid.PublicKey) bool
}

// A plainConn is one client's kept connection. http.Transport would spend more
// of the shared cores on a request than a server does.
type plainConn struct {
	plainEndpoint
	conn net.Conn
	in   *bufio.Reader
	out  []byte
	body bytes.Buffer
}

func (e plainEndpoint) dial(life time.Duration) (*plainConn, error) {
	conn, err := net.DialTimeout("tcp", e.address, overtime)
	if err != nil {
		return nil, err
	}
	return &plainConn{plainEndpoint: e, conn: conn, in: bufio.NewReader(conn)}, conn.SetDeadline(time.Now().Add(life))
}

func (c *plainConn) resolve(key fayid.PublicKey) error {
	c.out = c.request(c.out[:0], key)
	if _, err := c.conn.Write(c.out); err != nil {
		return err
	}
	response, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	c.body.Reset()
	switch _, err := c.body.ReadFrom(response.Body); {
	case err != nil:
		return err
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("HTTP %s: %.200q", response.Status, c.body.Bytes())
	case !c.answers(c.body.Bytes(), key):
		return errWrong
	}
	return nil
}
