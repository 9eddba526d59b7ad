package accounts

import (
	"net/http"

	"github.com/nandad/nandad/server/internal/route"
)

func (s *Service) approve(w http.ResponseWriter, r *http.Request) error {
	id, err := s.Find(r.PathValue("account"))
	if err != nil {
		return err
	}
	a, err := s.update(r.Context(), id, func(a *record) error {
		a.Verified = true
		return nil
	})
	if err != nil {
		return err
	}
	return route.WriteJSON(w, http.StatusOK, a.shown())
}
