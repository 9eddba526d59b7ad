package conf

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/mail"
	"slices"
	"strconv"

	"github.com/nandad/nandad/wire/agentname"
)

// checkOwners is for the tables that let in writers besides the operator.
func (s *Settings) checkOwners() error {
	errs := []error{
		checkRange("claims.proof_days", s.Claims.ProofDays, 1, 398),
		checkRange("accounts.max_agents", s.Accounts.MaxAgents, 0, 1000),
		checkRange("ca.certificate_seconds", s.CA.CertificateSeconds, 1, 398*86400),
		checkRange("ca.token_seconds", s.CA.TokenSeconds, 1, 86400),
		s.Mail.check(),
		s.Index.check(s.Zone),
	}
	s.Claims.Resolvers = slices.Clone(s.Claims.Resolvers)
	for i := range s.Claims.Resolvers {
		errs = append(errs, checkAddress("claims.resolvers", &s.Claims.Resolvers[i]))
	}
	return cmp.Or(errs...)
}

func (m *Mail) check() error {
	if m.Server == "" {
		return nil
	}
	host, port, _ := net.SplitHostPort(m.Server)
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || host == "" {
		return fmt.Errorf("mail.server: %q is not a host and port, such as smtp.acme.example:587", m.Server)
	}
	if _, err := mail.ParseAddress(m.From); err != nil {
		return fmt.Errorf("mail.from: %q is not an e-mail address", m.From)
	}
	if (m.Username == "") != (m.PasswordFile == "") {
		return errors.New("mail.username and mail.password_file go together")
	}
	return checkOneOf("mail.security", m.Security, "starttls", "tls", "none")
}

func (i *Index) check(zone string) error {
	if i.OpenNamespace == "" {
		return nil
	}
	name, err := agentname.Parse(i.OpenNamespace, zone)
	if err != nil {
		return fmt.Errorf("index.open_namespace: %w", err)
	}
	if top := name.Labels()[0]; top == "dns" || top == "nap" {
		return fmt.Errorf("index.open_namespace cannot be in @%s, whose names have owners", top)
	}
	i.OpenNamespace = name.URN()
	return nil
}
