package trust

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/nandad/nandad/facts/did"
	"github.com/nandad/nandad/facts/vc"
)

const listingType = "AttestationListing"

type listingJSON struct {
	ID          string         `json:"id"`
	Attestation jsontext.Value `json:"attestation"`
}

// ListingDraft wraps a statement for a registry to sign, with the entries in
// the registry's status lists that can revoke it. The statement could not carry
// them itself: verifiers want a list and its credential to have one issuer.
func ListingDraft(envelope Envelope, agentID string, statement *Statement, status []vc.StatusEntry) (vc.Draft, error) {
	if err := checkListing(agentID, statement, status, envelope.ValidUntil); err != nil {
		return vc.Draft{}, fmt.Errorf("%s: %w", listingType, err)
	}
	subject, err := json.Marshal(listingJSON{ID: agentID, Attestation: statement.Bytes()})
	if err != nil {
		return vc.Draft{}, fmt.Errorf("%s: %w", listingType, err)
	}
	draft := envelope.draft(listingType, subject)
	draft.Status = status
	return draft, nil
}

// ParseListing returns the statement in a listing. The listing's proof and
// status show only that the registry still serves it: the caller must verify
// the statement as well, against its own issuer.
func ParseListing(listing *vc.Credential) (*Statement, error) {
	statement, err := unwrap(listing)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", listingType, err)
	}
	return statement, nil
}

func unwrap(listing *vc.Credential) (*Statement, error) {
	if !slices.Contains(listing.Types, listingType) {
		return nil, errors.New("the credential is of another type")
	}
	var subject listingJSON
	if err := json.Unmarshal(listing.Subject, &subject); err != nil {
		return nil, err
	}
	inner, err := vc.Parse(subject.Attestation)
	if err != nil {
		return nil, fmt.Errorf("attestation: %w", err)
	}
	statement, err := Parse(inner)
	if err != nil {
		return nil, err
	}
	return statement, checkListing(subject.ID, statement, listing.Status, listing.ValidUntil)
}

func checkListing(agentID string, statement *Statement, status []vc.StatusEntry, until time.Time) error {
	switch {
	case until.IsZero():
		return errNoExpiry
	case len(status) == 0:
		return errors.New("credentialStatus is required")
	case !did.Valid(agentID):
		return fmt.Errorf("the subject's id %.200q is not a DID", agentID)
	case statement.Kind == Revocation:
		return errors.New("a revocation is obeyed, not listed")
	case statement.Kind.namesAgent() && statement.SubjectID != agentID:
		return fmt.Errorf("the statement is about %s, not %s", statement.SubjectID, agentID)
	}
	return nil
}
