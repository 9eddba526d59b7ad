package server

func (s *Server) addDelegations(*assembly) error { return nil }
