package conf

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"
)

// Cluster is the [cluster] table.
type Cluster struct {
	NATSURL            string        `toml:"nats_url"`
	Name               string        `toml:"name"`
	KeyFile            string        `toml:"key_file"`
	Replicas           int           `toml:"replicas"`
	StaleAfter         time.Duration `toml:"stale_after"`
	CAFile             string        `toml:"ca_file"`
	CertificateFile    string        `toml:"certificate_file"`
	CertificateKeyFile string        `toml:"certificate_key_file"`
	CredentialsFile    string        `toml:"credentials_file"`
	Username           string        `toml:"username"`
	PasswordFile       string        `toml:"password_file"`
}

var clusterName = regexp.MustCompile(`^[A-Za-z0-9_]{1,32}$`)

func (c *Cluster) check() error {
	switch {
	case !clusterName.MatchString(c.Name):
		return fmt.Errorf("cluster.name is %.40q, and must be 1 to 32 letters, digits or underscores", c.Name)
	case c.StaleAfter < time.Second || c.StaleAfter > time.Hour:
		return fmt.Errorf(`cluster.stale_after is %s, and must be from "1s" to "1h"`, c.StaleAfter)
	case (c.CertificateFile == "") != (c.CertificateKeyFile == ""):
		return errors.New("cluster.certificate_file and cluster.certificate_key_file go together")
	case (c.Username == "") != (c.PasswordFile == ""):
		return errors.New("cluster.username and cluster.password_file go together")
	}
	return cmp.Or(checkRange("cluster.replicas", c.Replicas, 0, 5), c.checkServers())
}

// checkServers never quotes a URL, which may hold a password.
func (c *Cluster) checkServers() error {
	if c.NATSURL == "" {
		return nil
	}
	for i, server := range strings.Split(c.NATSURL, ",") {
		u, err := url.Parse(strings.TrimSpace(server))
		if err != nil || u.Scheme != "nats" && u.Scheme != "tls" || u.Hostname() == "" {
			return fmt.Errorf("server %d in cluster.nats_url is not of the form tls://HOST:PORT or nats://HOST:PORT", i+1)
		}
	}
	return nil
}

func (c *Cluster) anchorPaths(dir string) error {
	return cmp.Or(
		anchorPath("cluster.key_file", &c.KeyFile, dir, true),
		anchorPath("cluster.ca_file", &c.CAFile, dir, true),
		anchorPath("cluster.certificate_file", &c.CertificateFile, dir, true),
		anchorPath("cluster.certificate_key_file", &c.CertificateKeyFile, dir, true),
		anchorPath("cluster.credentials_file", &c.CredentialsFile, dir, true),
		anchorPath("cluster.password_file", &c.PasswordFile, dir, true),
	)
}
