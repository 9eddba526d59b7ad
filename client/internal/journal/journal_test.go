package journal

import (
	"testing"
	"time"

	"github.com/nandad/nandad/wire/api"
)

func TestForgettingOutdatesEverything(t *testing.T) {
	var j Journal
	j.Record(api.Event{Type: api.Heartbeat})
	asked, unrelated := time.Now(), Topic{Type: api.FactsEvent, Index: 1}
	for index := range uint64(maxNotes + 1) {
		if changed, span := j.Changed(unrelated); !changed.IsZero() || !span.Covers(asked) {
			t.Fatalf("after %d events: changed at %s, in %+v", index, changed, span)
		}
		j.Record(api.Event{Type: api.AgentEvent, Agent: &api.EventAgent{StatusIndex: index, Status: api.Revoked}})
	}
	if changed, _ := j.Changed(unrelated); changed.Before(asked) || len(j.notes) != 1 {
		t.Errorf("changed at %s, with %d notes", changed, len(j.notes))
	}
	if got := j.Last(Topic{Type: api.AgentEvent, Index: maxNotes}); got.Status != api.Revoked {
		t.Errorf("the last event was lost: %+v", got)
	}
}
