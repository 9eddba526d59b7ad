//go:build !linux

package store

func (s *Store) readAhead()    {}
func (s *Store) releasePages() {}
