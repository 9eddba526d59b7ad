package dnsmsg

// An Outcome is the kind of answer that the zone has for a question.
type Outcome uint8

// Unsigned, UnsignedDenial and Lapsed are not answers: the zone has signing to
// do first.
const (
	Found     Outcome = iota
	NoData            // the name exists, without that type
	NoName            // the name does not exist
	OutOfZone         // the name is another server's

	Unsigned       // the name exists, and lacks an RRSIG
	UnsignedDenial // the name does not exist, and the proof lacks an RRSIG
	Lapsed         // the agent's AgentAddr is past its expiry

	Referral // the name is in a subtree that the zone has delegated
)

// An Answer describes records that the zone has packed: an answer section if
// the outcome is Found, and otherwise an authority section. They point to
// their owner in a question that directly follows the header.
type Answer struct {
	Outcome Outcome
	// Glue is how many of the records, at their end, are the additional section.
	Glue    uint8
	Records uint16
	// Reusable is for how many seconds the same bytes answer the same
	// question, provided that Version stays current.
	Reusable uint32
	Version  Version
}

// A Version identifies one state of one name. Only the zone can interpret it.
type Version [3]uint64
