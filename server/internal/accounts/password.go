package accounts

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"runtime"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/text/unicode/norm"

	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/throttle"
	"github.com/nandad/nandad/wire/api"
)

const (
	minPassword = 8    // characters
	maxPassword = 1024 // bytes

	// A hash takes tens of milliseconds, so the last in line waits a second or two.
	maxWaiting, maxWaitingEach = 64, 4
)

// A passwordHash is Argon2id (RFC 9106) of a password in Unicode's form NFKC.
type passwordHash struct {
	KiB    uint32 `json:"kib"`
	Passes uint32 `json:"passes"`
	Lanes  uint8  `json:"lanes"`
	Salt   []byte `json:"salt"`
	Key    []byte `json:"argon2id"`
}

// blankHash has a new salt and matches no password, at the usual cost.
func blankHash() passwordHash {
	return passwordHash{KiB: 19 << 10, Passes: 2, Lanes: 1, Salt: []byte(rand.Text())}
}

// A hasher leaves half of the cores to DNS, however many people log in.
type hasher struct {
	running *semaphore.Weighted
	waiting *throttle.Places
}

func newHasher() *hasher {
	return &hasher{
		running: semaphore.NewWeighted(int64(min(max(runtime.NumCPU()/2, 1), 4))),
		waiting: throttle.NewPlaces(maxWaiting, maxWaitingEach),
	}
}

func (s *Service) derive(ctx context.Context, password string, like passwordHash) ([]byte, error) {
	c := access.From(ctx)
	leave := s.hasher.waiting.Take(c.Address, s.exempt(c))
	if leave == nil {
		return nil, api.Refuse(http.StatusTooManyRequests, "too many passwords are waiting to be checked: try again in a moment")
	}
	defer leave()
	if err := s.hasher.running.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.hasher.running.Release(1)
	return argon2.IDKey([]byte(norm.NFKC.String(password)), like.Salt, like.Passes, like.KiB, like.Lanes, 32), nil
}

// hashPassword checks a new password, and returns what to store.
func (s *Service) hashPassword(ctx context.Context, password string) (hash passwordHash, err error) {
	if len(password) > maxPassword || utf8.RuneCountInString(password) < minPassword {
		return hash, invalid("password must be at least %d characters, and at most %d bytes, long", minPassword, maxPassword)
	}
	hash = blankHash()
	hash.Key, err = s.derive(ctx, password, hash)
	return hash, err
}

func (s *Service) matches(ctx context.Context, password string, hash passwordHash) (bool, error) {
	key, err := s.derive(ctx, password, hash)
	return err == nil && subtle.ConstantTimeCompare(key, hash.Key) == 1, err
}
