package accounts

import (
	"errors"
	"net/http"
	"time"

	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/server/internal/token"
	"github.com/nandad/nandad/wire/api"
)

const logInLife = 24 * time.Hour

var (
	errWrongLogIn error = api.Refuse(http.StatusUnauthorized, "the e-mail address or the password is wrong")
	errLogInEnded error = api.Refuse(http.StatusUnauthorized, "the log-in has ended: log in again")
)

// Session says whose log-in a token is, or refuses one that has ended.
func (s *Service) Session(claims token.UserClaims) (*access.Account, error) {
	switch a, err := load(s.Registry, claims.UserID); {
	case errors.Is(err, errNoAccount), err == nil && a.Session != claims.Session:
		return nil, errLogInEnded
	case err != nil:
		return nil, err
	default:
		return &access.Account{ID: a.ID, Verified: a.Verified}, nil
	}
}

func (s *Service) writeSession(w http.ResponseWriter, code int, a *record, note string) error {
	claims := token.UserClaims{UserID: a.ID, Email: a.Email, Username: a.Username, Type: "user", Session: a.Session}
	signed, err := token.User.Sign(s.Tokens, token.Terms{Subject: a.ID, Life: logInLife}, claims)
	if err != nil {
		return err
	}
	return route.WriteJSON(w, code, api.Session{Account: a.shown(), Token: signed, Note: note})
}

func (s *Service) logIn(w http.ResponseWriter, r *http.Request) error {
	given, err := readCredentials(w, r)
	if err != nil {
		return err
	}
	email, err := parseAddress(given.Email)
	if err != nil {
		return err
	}
	a, err := s.lookUp(byEmail, email)
	if errors.Is(err, errNoAccount) { // it takes the same path, and so the same time
		a = &record{Email: email, Password: blankHash()}
	} else if err != nil {
		return err
	}
	if right, err := s.matches(r.Context(), given.Password, a.Password); err != nil {
		return err
	} else if !right {
		return errWrongLogIn
	}
	return s.writeSession(w, http.StatusOK, a, "")
}
