package conf

import (
	"fmt"
	"strings"

	"github.com/nandad/nandad/wire/agentname"
)

// Apex returns the DNS name that the daemon answers for: its subtree if it has
// one, and else its zone. The settings must have passed their Check.
func (s *Settings) Apex() string {
	if s.Subtree != "" {
		return s.Subtree
	}
	return s.Zone
}

// checkSubtree leaves the subtree as a DNS name.
func (s *Settings) checkSubtree() error {
	if s.Subtree == "" {
		return nil
	}
	top, err := agentname.Parse(s.Subtree, s.Zone)
	if err != nil {
		return fmt.Errorf("subtree must be within zone %s, which is the one that agents are named in: %w", s.Zone, err)
	}
	s.Subtree = top.DNS(s.Zone)
	for _, namespace := range s.DNS.IndexedNamespaces {
		if name, err := agentname.Parse(namespace, s.Zone); err == nil && !strings.HasSuffix("."+name.DNS(s.Zone), "."+s.Subtree) {
			return fmt.Errorf("dns.indexed_namespaces: %q is outside the subtree %s", namespace, s.Subtree)
		}
	}
	return checkName("subtree", &s.Subtree, 128)
}
