//go:build !race

package zone

const rehearse = false
