//go:build !linux

package store

func (s *Store) readAhead() {}

// ReleasePages does nothing on this system.
func (s *Store) ReleasePages() {}
