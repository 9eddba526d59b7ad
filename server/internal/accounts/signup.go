package accounts

import (
	"cmp"
	"net/http"

	"github.com/google/uuid"

	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/shelf"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone"
)

func (s *Service) signUp(w http.ResponseWriter, r *http.Request) error {
	ctx, c := r.Context(), access.From(r.Context())
	if !s.Settings.Accounts.SignUp && !c.Operator {
		return api.Refuse(http.StatusForbidden, "sign-up is closed, since accounts.sign_up = false: ask the operator for an account")
	}
	given, err := readCredentials(w, r)
	if err != nil {
		return err
	}
	a := &record{Account: Account{ID: uuid.NewString(), DisplayName: given.DisplayName, Verified: c.Operator, Created: s.second()}}
	if a.Email, err = parseAddress(given.Email); err != nil {
		return err
	}
	if a.Password, err = s.hashPassword(ctx, given.Password); err != nil {
		return err
	}
	if err := s.Registry.Transact(ctx, a.create); err != nil {
		return err
	}
	return s.writeSession(w, http.StatusCreated, a, "")
}

func checkFree(from shelf.Reader, email string) error {
	id, err := byEmail.Get(from, email)
	if id != "" {
		return api.Refuse(http.StatusConflict, "an account has this e-mail address: log in, or if the address is yours and the account is not, reset its password")
	}
	return err
}

func (a *record) create(tx zone.Tx) (err error) {
	if err := checkFree(tx, a.Email); err != nil {
		return err
	}
	if a.Username, err = freeUsername(tx, a.Email); err != nil {
		return err
	}
	a.DisplayName, a.Updated = cmp.Or(a.DisplayName, a.Username), a.Created
	a.endLogIns()
	tx.Keep(records.Document(a.ID, a), byEmail.Document(a.Email, a.ID), byUsername.Document(a.Username, a.ID))
	if !a.Verified {
		tx.Keep(unverified.Document(a.unverifiedKey(), a.ID))
	}
	return nil
}
