//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nandad/nandad/wire/api"
)

// curl returns the body of a reply, which must be a success.
func (d *daemon) curl(path string, flags ...string) string {
	d.t.Helper()
	return run(d.t, "curl", d.curlArgs(path, flags)...)
}

func (d *daemon) curlArgs(path string, flags []string) []string {
	return append([]string{"--silent", "--show-error", "--fail-with-body", "--noproxy", "*", "--cacert", d.caFile(), "https://" + d.https.String() + path}, flags...)
}

func (d *daemon) caFile() string { return filepath.Join(d.data, "ca.pem") }

func (d *daemon) asOperator() string {
	return "Authorization: Bearer " + strings.TrimSpace(readFile(d.t, filepath.Join(d.data, "admin.token")))
}

// A leaf is an agent's certificate and key, in files.
type leaf struct{ serial, certificate, key string }

// certify registers an agent. It has openssl make the key with the given
// arguments to -newkey, or with none the registry.
func (d *daemon) certify(name string, newKey ...string) leaf {
	t := d.t
	t.Helper()
	d.register(name)
	order, key := api.CertificateOrder{Name: name}, tempFile(t, "")
	if len(newKey) > 0 {
		// It prints its progress and the request as text too, all of which is sent.
		order.CSR = run(t, "openssl", append([]string{"req", "-text", "-noenc", "-subj", "/CN=localhost", "-keyout", key, "-newkey"}, newKey...)...)
	}
	body, err := json.Marshal(order)
	check(t, err)
	var issued api.Certificate
	check(t, json.Unmarshal([]byte(d.curl("/v1/certificates", "-H", d.asOperator(), "-d", string(body))), &issued))
	if len(newKey) == 0 {
		key = tempFile(t, issued.PrivateKeyPEM)
	}
	return leaf{issued.Serial, tempFile(t, issued.PEM), key}
}

func (d *daemon) taskToken(l leaf, form string) string {
	d.t.Helper()
	var token api.Token
	check(d.t, json.Unmarshal([]byte(d.curl("/api/v1/token", "--cert", l.certificate, "--key", l.key, "-d", form)), &token))
	return token.AccessToken
}

// verify returns openssl's verdict, whichever it is.
func (d *daemon) verify(l leaf, flags ...string) string {
	d.t.Helper()
	verdict, _ := try(d.t, "openssl", append(append([]string{"verify", "-x509_strict", "-CAfile", d.caFile()}, flags...), l.certificate)...)
	return verdict
}

func TestInteropOpenSSLChecksChainAndCRL(t *testing.T) {
	t.Parallel()
	d := startDaemon(t, "")
	live, revoked := d.certify("@acme.example:live"), d.certify("@revoked", "ed25519")
	withdrawn, held := d.certify("@withdrawn", "rsa:3072"), d.certify("@held", "ec", "-pkeyopt", "ec_paramgen_curve:P-384")
	crl := tempFile(t, "")
	crlCheck := []string{"-purpose", "sslclient", "-crl_check", "-CRLfile", crl}
	d.curl("/v1/crl", "-o", crl)
	for _, l := range []leaf{live, revoked, withdrawn, held} {
		expect(t, d.verify(l, crlCheck...), ": OK")
		expect(t, run(t, "openssl", "x509", "-in", l.certificate, "-noout", "-serial"), "serial="+strings.ToUpper(l.serial))
		d.taskToken(l, "")
	}

	d.command("revoke", "@revoked")
	d.command("suspend", "@held")
	d.curl("/v1/certificates/"+withdrawn.serial, "-H", d.asOperator(), "-X", "DELETE")
	d.curl("/v1/crl", "-o", crl)
	expect(t, run(t, "openssl", "crl", "-inform", "DER", "-in", crl, "-CAfile", d.caFile(), "-noout", "-text"),
		"verify OK", "CRL Number", "Privilege Withdrawn", "Certificate Hold")
	expect(t, d.verify(live, crlCheck...), ": OK")
	for _, l := range []leaf{revoked, withdrawn, held} {
		expect(t, d.verify(l, crlCheck...), "certificate revoked", "!: OK")
		refusal, _ := try(t, "curl", d.curlArgs("/api/v1/token", []string{"--cert", l.certificate, "--key", l.key, "-d", ""})...)
		expect(t, refusal, "403", "!access_token")
	}

	d.command("restore", "@held")
	d.curl("/v1/crl", "-o", crl)
	expect(t, d.verify(held, crlCheck...), ": OK")
}

func TestInteropOpenSSLTakesNoAgentForTheRegistry(t *testing.T) {
	t.Parallel()
	d := startDaemon(t, "[https]\npublic_url = \"https://registry.acme.example\"")
	ordinary := d.certify("@acme.example:bot", "ed25519")
	expect(t, d.verify(ordinary, "-purpose", "sslserver", "-verify_hostname", "acme.example"), ": OK")
	expect(t, d.verify(ordinary, "-verify_hostname", "registry.acme.example"), "hostname mismatch")
	for name, host := range map[string]string{"@registry.acme.example:bot": "registry.acme.example", "@localhost": "localhost", "@127.0.0.1:bot": "127.0.0.1"} {
		l := d.certify(name, "ed25519")
		expect(t, d.verify(l, "-purpose", "sslserver"), "certificate purpose", "!: OK")
		expect(t, d.verify(l, "-verify_hostname", host), "hostname mismatch")
	}
}

// joseFolder is beside the binary. installJose fills it while there is a network.
const joseFolder = "jose"

// installJose leaves its failure to the tests that need the libraries.
func installJose(beside string) error {
	dir := filepath.Join(beside, joseFolder)
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	npm := exec.Command("npm", "install", "--prefix", dir, "--no-package-lock", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund", "jose@6.2.19",
		"@sd-jwt/core@0.19.0", "@sd-jwt/crypto-nodejs@0.19.0", "@hpke/core@1.9.0", "bhttp-js@0.2.1", "@modelcontextprotocol/sdk@1.32.3")
	if output, err := npm.CombinedOutput(); err != nil {
		return os.WriteFile(filepath.Join(dir, "failure"), fmt.Appendf(nil, "npm install: %v\n%s", err, output), 0o600)
	}
	return nil
}

// callee checks a token as an agent in JavaScript would, from discovery on.
const callee = `
import {webcrypto} from 'node:crypto';
import {createRemoteJWKSet, jwtVerify} from 'jose';

globalThis.crypto ??= webcrypto; // before Node 19
const [issuer, token, audience, typ] = process.argv.slice(2);
const {jwks_uri} = await (await fetch(issuer + '/.well-known/openid-configuration')).json();
await jwtVerify(token, createRemoteJWKSet(new URL(jwks_uri)), {issuer, audience, typ}).then(
  ({payload}) => console.log('accepted', payload.sub, payload.scopes.join()),
  error => console.log('refused', error.code, error.message));
`

func TestInteropJoseVerifiesTaskTokens(t *testing.T) {
	t.Parallel()
	need(t, "node", "npm")
	dir := filepath.Join(filepath.Dir(nandad), joseFolder)
	if failure, err := os.ReadFile(filepath.Join(dir, "failure")); err == nil {
		t.Fatalf("%s", failure)
	}
	script := filepath.Join(dir, "callee.mjs")
	check(t, os.WriteFile(script, []byte(callee), 0o600))
	d := startDaemon(t, "")
	issuer := "https://" + d.https.String()
	verdict := func(arguments ...string) string {
		return run(t, "env", append([]string{"NODE_EXTRA_CA_CERTS=" + d.caFile(), "node", script, issuer}, arguments...)...)
	}

	caller := d.certify("@acme:shop", "ed25519")
	addressed := d.taskToken(caller, "audience=@acme:bank&scope=agent:call")
	expect(t, verdict(d.taskToken(caller, ""), issuer, api.TaskTokenType), "accepted urn:agent:acme:shop agent:resolve,agent:call,agent:register")
	expect(t, verdict(addressed, "urn:agent:acme:bank", api.TaskTokenType), "accepted urn:agent:acme:shop agent:call")
	expect(t, verdict(addressed, "urn:agent:acme:other", api.TaskTokenType), "refused", `"aud"`)

	var account struct{ Token string }
	check(t, json.Unmarshal([]byte(d.curl("/api/v1/auth/signup", "-d", `{"email": "owner@acme.example", "password": "correct horse battery"}`)), &account))
	// It is refused for its algorithm, even by a callee that does not ask for a typ.
	expect(t, verdict(account.Token, issuer), "refused", `"alg"`)
}
