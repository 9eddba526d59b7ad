package doctor

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

// allowedSkew is well within the minute for which a status list is valid.
const allowedSkew = 5 * time.Second

// checkDaemon returns what the daemon says of itself, if it answers.
func (v *visit) checkDaemon(ctx context.Context) (about api.Registry, running bool) {
	if v.Config.Server == "" {
		v.add("daemon", Problem, "none is running in "+v.Folder, "start it with `nandad serve`; if it stops at once, its last line says why, and `nandad check` examines its data")
		return about, false
	}
	ctx, cancel := context.WithTimeout(ctx, 3*patience)
	defer cancel()
	registry, err := client.New(v.Config)
	if err != nil {
		v.add("daemon", Problem, err.Error(), "correct the flag or the file that this names")
		return about, false
	}
	defer registry.Close()
	if about, err = registry.Registry(ctx); err != nil {
		v.add("daemon", Problem, err.Error(), adviceOnReaching(err))
		return about, false
	}
	node, err := registry.Node(ctx)
	switch {
	case err != nil:
		v.add("cluster", Warning, err.Error(), "ask again with `nandad cluster status`")
	case !node.Current:
		v.add("cluster", Problem, fmt.Sprintf("the node is out of step by %.1f s: %s", node.LagSeconds, node.Problem),
			"see that a majority of the NATS servers runs, and that this node reaches cluster.nats_url; until then it serves only DNS, from old data")
	case node.Cluster != "":
		v.ok("cluster", fmt.Sprintf("this %s node of %s is in step", node.Role, node.Cluster))
	}
	v.checkReadiness(ctx)
	return about, true
}

func adviceOnReaching(err error) string {
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	_, untrusted := errors.AsType[x509.UnknownAuthorityError](err)
	_, misnamed := errors.AsType[x509.HostnameError](err)
	switch {
	case isInvalid && invalid.Reason == x509.Expired:
		return "compare the clocks of this machine and the daemon's; if they are right, renew its certificate"
	case untrusted:
		return "give the daemon's own ca.pem with --ca; if you have, another program is on its port"
	case misnamed:
		return "use the name in https.public_url, or set that to this name"
	}
	return "start the daemon; if it runs, look at https.listen and at any firewall between"
}

// checkReadiness also reads the daemon's clock and certificate from the reply.
func (v *visit) checkReadiness(ctx context.Context) {
	trust := new(tls.Config)
	if v.Config.CA != nil {
		trust.RootCAs = x509.NewCertPool()
		trust.RootCAs.AppendCertsFromPEM(v.Config.CA)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimRight(v.Config.Server, "/")+"/readyz", nil)
	var reply *http.Response
	asked := v.Now()
	if err == nil { // a bare transport follows no redirect, and takes no proxy from the environment
		reply, err = (&http.Transport{TLSClientConfig: trust, DisableKeepAlives: true}).RoundTrip(request)
	}
	if err != nil {
		v.add("daemon", Problem, err.Error(), adviceOnReaching(err))
		return
	}
	defer reply.Body.Close()
	if date, err := http.ParseTime(reply.Header.Get("Date")); err == nil {
		// The daemon read its clock at some moment between the two readings of ours.
		if skew := max(date.Sub(v.Now()), asked.Sub(date)-time.Second); skew > allowedSkew {
			v.add("clock", Problem, fmt.Sprintf("the daemon's differs from this machine's by %s", span(skew)), setClock)
		} else if v.Folder == "" {
			v.ok("clock", "the daemon's agrees with this machine's")
		}
	}
	if reply.StatusCode == http.StatusOK {
		v.ok("daemon", "it is ready at "+v.Config.Server)
	} else {
		cause, _ := io.ReadAll(io.LimitReader(reply.Body, 512)) // the status says enough
		v.add("daemon", Problem, fmt.Sprintf("it is not ready: %s", bytes.TrimSpace(cause)), "its log has the cause; after a full disk, the next write that succeeds makes it ready")
	}
	v.checkDates("the listener's certificate", reply.TLS.PeerCertificates[0], "renew https.certificate_file; the daemon reads it again by itself")
}

// checkPublished never dials the URL, which the operator has not named.
func (v *visit) checkPublished(about api.Registry) {
	published, err := url.Parse(about.URL)
	reached, _ := url.Parse(v.Config.Server)
	if err == nil && onLoopback(net.JoinHostPort(published.Hostname(), "")) && !onLoopback(net.JoinHostPort(reached.Hostname(), "")) {
		v.add("settings", Problem, "the zone sends clients to "+about.URL+", which is their own machine", "set https.public_url")
	}
	for _, key := range about.ZoneKeys {
		if left := key.Removed.Sub(v.Now()); key.Role == api.KSK && !key.Removed.IsZero() {
			level := OK
			if left < notice {
				level = Warning
			}
			v.add("keys", level, fmt.Sprintf("KSK %d leaves the zone in %s", key.Tag, span(left)), "by then every resolver and client needs the new trust anchor: print it with `nandad forwarder`")
		}
	}
}
