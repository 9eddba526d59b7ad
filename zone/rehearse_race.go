//go:build race

package zone

// rehearse has each request decided twice, as it is when another node of a cluster
// writes first, so that every test finds those that cannot bear it.
const rehearse = true
