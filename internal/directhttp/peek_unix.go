//go:build unix

package directhttp

import (
	"errors"
	"net"
	"syscall"
)

const canPeek = true

// peeker returns a check, which does not wait, that c is open and has nothing to read.
func peeker(c net.Conn) (quiet func() bool) {
	socket, ok := c.(syscall.Conn)
	if !ok {
		return func() bool { return true }
	}
	raw, err := socket.SyscallConn()
	var one [1]byte
	var result error
	// A byte is not put back: the connection is then of no use anyway.
	read := func(fd uintptr) { _, result = syscall.Read(int(fd), one[:]) }
	return func() bool { return err == nil && raw.Control(read) == nil && errors.Is(result, syscall.EAGAIN) }
}
