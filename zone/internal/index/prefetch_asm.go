//go:build amd64 || arm64

package index

import "unsafe"

// prefetch asks the CPU for a cache line, and does not wait for it.
//
//go:noescape
func prefetch(address unsafe.Pointer)
