package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/nandad/nandad/wire/api"
)

// An access level says who may use a route. The zero value is the strictest.
type access uint8

const (
	operator access = iota
	// metered is anyone, at a limited rate: these routes do real work.
	metered
	anyone
)

func (h *Handler) admit(w http.ResponseWriter, r *http.Request, level access) error {
	switch {
	case level == anyone || h.isOperator(r):
		return nil
	case level == operator:
		w.Header().Set("WWW-Authenticate", "Bearer")
		return api.Refuse(http.StatusUnauthorized, "this needs the admin token, as Authorization: Bearer TOKEN")
	case !h.rate.Allow(peerOf(r), time.Now().UnixNano()):
		w.Header().Set("Retry-After", "1")
		return api.Refuse(http.StatusTooManyRequests, "the limit is %d such requests a second", h.Discovery.RequestsPerSecond)
	}
	return nil
}

func peerOf(r *http.Request) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	return peer.Addr().Unmap().WithZone("")
}

func (h *Handler) isOperator(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(h.AdminToken))
	return h.AdminToken != "" && strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(given[:], want[:]) == 1
}
