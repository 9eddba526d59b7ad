package store

import (
	"fmt"

	bolt "go.etcd.io/bbolt"
)

// migrations brings each earlier format to the next.
var migrations = map[uint64]func(*bolt.Tx) error{
	1: startLedger,
}

// migrate takes one transaction for each step, so a crash leaves a whole format.
func (s *Store) migrate() error {
	var found uint64
	err := s.view(func(tx *bolt.Tx) (err error) {
		if found, err = number(tx, formatKey); err == nil && found == format && tx.Bucket(ledgerBucket) == nil {
			return fmt.Errorf("%w: it has no ledger", ErrDamaged)
		}
		return err
	})
	for ; err == nil && found != format; found++ {
		step := migrations[found]
		if step == nil {
			return fmt.Errorf("it has format %d and this nandad reads format %d: run a newer nandad", found, format)
		}
		err = s.update(func(tx *bolt.Tx) error {
			if err := step(tx); err != nil {
				return fmt.Errorf("upgrading it from format %d: %w", found, err)
			}
			return putNumber(tx, formatKey, found+1)
		})
	}
	return err
}
