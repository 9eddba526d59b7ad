package zone

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/store"
)

// A Document is a value that stays on disk beside the agents, such as one's
// facts. The registry does not look inside it.
type Document struct {
	Kind, Key string
	// Value is empty to delete the document.
	Value []byte
}

// DocumentKey returns the key of the documents that belong to the agent with
// this status index. They are deleted with it, and a new agent of the same name
// does not inherit them. No other key starts with a zero byte.
func DocumentKey(statusIndex uint64) string {
	return string(binary.BigEndian.AppendUint64([]byte{0}, statusIndex))
}

// Document returns a document, or nil.
func (r *Registry) Document(kind, key string) ([]byte, error) { return r.store.Document(kind, key) }

// AgentDocuments visits each agent's document of a kind, in order of status
// index, without stopping writes. A value is valid until visit returns.
func (r *Registry) AgentDocuments(kind string, visit func(statusIndex uint64, value []byte) error) error {
	return r.store.Documents(kind, func(key, value []byte) error {
		return visit(binary.BigEndian.Uint64(key[1:]), value)
	})
}

// A Tx is a turn with the committer. It sees its own changes and those of the
// writers before it, and every other writer waits for it.
type Tx struct{ group *group }

// Transact commits all that decide does, or nothing if it fails. The caller
// has authorised it. Do slow work before, not in, decide.
func (r *Registry) Transact(ctx context.Context, decide func(Tx) error) error {
	return r.submit(ctx, &request{decide: func(g *group) error { return decide(Tx{g}) }})
}

// Agent is Registry.Agent, but the TXT of an agent that has just changed is
// empty.
func (tx Tx) Agent(spelling string) (api.Agent, error) {
	key, err := tx.group.registry.keyOf(spelling)
	if err != nil {
		return api.Agent{}, err
	}
	return tx.group.registry.found(key, tx.group.agent(key))
}

// Write is Registry.Write.
func (tx Tx) Write(w api.Write) (api.Agent, api.Outcome, error) {
	checked, refusal := tx.group.registry.check(w)
	if refusal != nil {
		return api.Agent{}, "", refusal
	}
	result, refusal := tx.group.write(&checked)
	if refusal != nil {
		return api.Agent{}, "", refusal
	}
	return tx.group.registry.describe(result.agent), result.outcome, nil
}

// Document is Registry.Document.
func (tx Tx) Document(kind, key string) ([]byte, error) {
	for _, i := range slices.Backward(tx.group.positions[key]) {
		if d := tx.group.documents[i]; d.Kind == kind || d.Kind == "" {
			return d.Value, nil
		}
	}
	return tx.group.registry.Document(kind, key)
}

// Put stores documents as one change. It concerns the named agent, whose own
// record stays as it is, or with no name the whole registry.
func (tx Tx) Put(event api.EventType, name string, documents ...Document) error {
	return tx.put(staged{action: api.Action(event)}, name, documents)
}

// PutWithdrawal is Put for a change that ends one of an agent's keys at once.
func (tx Tx) PutWithdrawal(keyID, name string, documents ...Document) error {
	return tx.put(staged{action: api.Action(api.KeyEvent), withdrawn: keyID}, name, documents)
}

func (tx Tx) put(change staged, name string, documents []Document) error {
	change.subject = store.Documents
	if name != "" {
		var err error
		if change.key, err = tx.group.registry.keyOf(name); err != nil {
			return err
		}
		change.after = tx.group.agent(change.key)
	}
	for _, d := range documents {
		tx.group.stageDocument(store.Document(d))
	}
	tx.group.stage(change)
	return nil
}
