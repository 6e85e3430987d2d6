//go:build !unix

package directhttp

import "net"

const canPeek = false

func peeker(net.Conn) (quiet func() bool) { return nil }
