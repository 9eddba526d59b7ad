package store

import (
	"bytes"
	"fmt"
	"unsafe"

	bolt "go.etcd.io/bbolt"

	"github.com/nandad/nandad/zone/internal/record"
)

// Size returns the number of folded agents, and the bytes that Load will pass
// on for them.
func (s *Store) Size() (agents, size int, err error) {
	s.readAhead()
	err = s.view(func(tx *bolt.Tx) error {
		cursor := tx.Bucket(agentsBucket).Cursor()
		for key, value := cursor.First(); key != nil; key, value = cursor.Next() {
			agents++
			size += len(key) + len(value)
		}
		if want := tx.Bucket(agentsBucket).Sequence(); uint64(agents) != want {
			return fmt.Errorf("%w: it holds %d of its %d agents", ErrDamaged, agents, want)
		}
		cursor = tx.Bucket(signaturesBucket).Cursor()
		for key, value := cursor.First(); key != nil; key, value = cursor.Next() {
			size += len(value)
		}
		return nil
	})
	return agents, size, err
}

// Load calls visit for each folded agent, in key order. The strings lie in
// bbolt's memory map: visit must copy what it keeps.
func (s *Store) Load(visit func(key record.Key, encoded, signatures string) error) error {
	defer s.ReleasePages()
	return s.view(func(tx *bolt.Tx) error {
		agents, signed := tx.Bucket(agentsBucket).Cursor(), tx.Bucket(signaturesBucket).Cursor()
		signedKey, sealedSignatures := signed.First()
		for key, sealed := agents.First(); key != nil; key, sealed = agents.Next() {
			encoded, err := unseal(key, sealed)
			if err != nil {
				return err
			}
			for signedKey != nil && bytes.Compare(signedKey, key) < 0 {
				signedKey, sealedSignatures = signed.Next()
			}
			var signatures []byte
			if bytes.Equal(signedKey, key) {
				signatures, _ = unseal(key, sealedSignatures) // damaged ones are made again
			}
			if err := visit(record.Key(borrow(key)), borrow(encoded), borrow(signatures)); err != nil {
				return err
			}
		}
		return nil
	})
}

func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
