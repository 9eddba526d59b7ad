package conf

// Federation is the [federation] table.
type Federation struct{}

func (s *Settings) checkFederation() error { return nil }
