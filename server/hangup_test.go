package server

// HangUp ends every HTTPS connection. Close polls for that, which it cannot do
// while fixture.At holds the clock.
func (s *Server) HangUp() { _ = s.web.Close() }
