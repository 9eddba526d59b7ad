package server

func (s *Server) addFederation(*assembly) error { return nil }
