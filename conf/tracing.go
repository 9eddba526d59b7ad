package conf

import (
	"errors"
	"net/url"
)

// Tracing is the [tracing] table.
type Tracing struct {
	Endpoint    string  `toml:"endpoint"`
	SampleRatio float64 `toml:"sample_ratio"`
}

func (t *Tracing) check() error {
	if !(t.SampleRatio >= 0 && t.SampleRatio <= 1) {
		return errors.New("tracing.sample_ratio must be from 0 to 1")
	}
	if t.Endpoint == "" {
		return nil
	}
	// The URL is not quoted, since it may hold a password.
	u, err := url.Parse(t.Endpoint)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return errors.New("tracing.endpoint must be an http or https URL, such as http://127.0.0.1:4318")
	}
	if u.Path == "" || u.Path == "/" {
		u.Path = "/v1/traces"
	}
	t.Endpoint = u.String()
	return nil
}
