package doctor

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"regexp"
	"time"
)

// notice is how long before its end a certificate is reported, unless that is more
// than a fifth of its life: ACME clients renew with a third left.
const notice = 30 * 24 * time.Hour

// pemPadding is what the daemon, too, passes over around the lines of PEM.
var pemPadding = regexp.MustCompile(`(?m)^[ \t\x{feff}]+|\r$`)

func (v *visit) checkCertificateFiles() {
	if v.Config.CA != nil {
		v.checkPEM("the CA", v.Config.CA, "if it is your own certificate's CA, renew that; the registry's lasts 20 years from its first start")
	}
	if v.Settings == nil {
		return
	}
	s := v.Settings
	files := [][2]string{{"https.certificate_file", s.HTTPS.CertificateFile}, {"cluster.certificate_file", s.Cluster.CertificateFile}, {"cluster.ca_file", s.Cluster.CAFile}}
	for _, view := range s.Views {
		files = append(files, [2]string{"client_ca_file of view " + view.Name, view.ClientCAFile})
	}
	for _, file := range files {
		setting, path := file[0], file[1]
		if path == "" {
			continue
		}
		if text, err := os.ReadFile(path); err != nil {
			v.add("certificate", Problem, err.Error(), "correct "+setting+", or let the daemon's user read the file")
		} else {
			v.checkPEM(setting, text, "renew "+path)
		}
	}
}

// checkPEM judges the first certificate. Later ones in a bundle may well have ended.
func (v *visit) checkPEM(what string, text []byte, renew string) {
	block, rest := pem.Decode(pemPadding.ReplaceAll(text, nil))
	for block != nil && block.Type != "CERTIFICATE" {
		block, rest = pem.Decode(rest)
	}
	if block == nil {
		v.add("certificate", Problem, what+" has no certificate in PEM", "convert it with `openssl x509`, and save it as plain text")
	} else if certificate, err := x509.ParseCertificate(block.Bytes); err != nil {
		v.add("certificate", Problem, what+": "+err.Error(), "copy it again from where it was issued")
	} else {
		v.checkDates(what, certificate, renew)
	}
}

func (v *visit) checkDates(what string, c *x509.Certificate, renew string) {
	switch left := c.NotAfter.Sub(v.Now()); {
	case v.Now().Before(c.NotBefore):
		v.add("certificate", Problem, fmt.Sprintf("%s is not valid for another %s", what, span(c.NotBefore.Sub(v.Now()))), setClock)
	case left < 0:
		v.add("certificate", Problem, fmt.Sprintf("%s ended %s ago", what, span(left)), renew)
	case left < min(notice, c.NotAfter.Sub(c.NotBefore)/5):
		v.add("certificate", Warning, fmt.Sprintf("%s ends in %s", what, span(left)), renew)
	default:
		v.ok("certificate", fmt.Sprintf("%s lasts %s more", what, span(left)))
	}
}
