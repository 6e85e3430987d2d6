// Package subscriber says which addresses a limit counts as one.
package subscriber

import "net/netip"

// Of returns what addr counts as. One IPv6 customer has a whole /64.
func Of(addr netip.Addr) netip.Addr {
	if addr = addr.Unmap(); addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	return addr
}
