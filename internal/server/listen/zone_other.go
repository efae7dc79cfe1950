//go:build !linux

package listen

import "net"

func interfaceIndex(name string) (uint32, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return 0, err
	}
	return uint32(link.Index), nil
}
