package zone

// NamesWithPrivateFacts yields the URNs of the agents that have a private facts
// URL. It costs far less than Agents.
func (r *Registry) NamesWithPrivateFacts(yield func(urn string) bool) {
	for agent := range r.zone.Agents {
		if agent.Private != "" && !yield(agent.URN()) {
			return
		}
	}
}
