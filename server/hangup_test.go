package server

import "net/http"

// HangUp ends every HTTPS connection. Close polls for that, which it cannot do
// while fixture.At holds the clock.
func (s *Server) HangUp() { _ = s.web.Close() }

// ServeHTTP answers on the caller's goroutine, and so by the caller's clock.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.web.Handler.ServeHTTP(w, r) }
