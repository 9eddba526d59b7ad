package store

import (
	"encoding/json"

	bolt "go.etcd.io/bbolt"
)

// A Meta is the name of a small JSON value of type T in the database.
type Meta[T any] string

// Get returns the value, which is zero if it was never put.
func (m Meta[T]) Get(s *Store) (value T, err error) {
	err = s.view(func(tx *bolt.Tx) error {
		sealed := tx.Bucket(metaBucket).Get([]byte(m))
		if sealed == nil {
			return nil
		}
		encoded, err := unseal([]byte(m), sealed)
		if err != nil {
			return err
		}
		return json.Unmarshal(encoded, &value)
	})
	return value, err
}

// Put stores the value durably.
func (m Meta[T]) Put(s *Store, value T) error {
	encoded, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return s.update(func(tx *bolt.Tx) error {
		return tx.Bucket(metaBucket).Put([]byte(m), seal([]byte(m), encoded))
	})
}
