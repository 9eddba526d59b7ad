package server

func (s *Server) addIdentity(*assembly) error { return nil }
