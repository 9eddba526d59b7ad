package client_test

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/miekg/dns"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/wire/api"
)

const (
	buyer    = "@acme.com:buyer"
	buyerURN = "urn:agent:acme.com:buyer"
	billing  = "@acme:billing"
)

// A town is a world in which someone has proved acme.com, and got a certificate
// for its agent, the buyer.
type town struct {
	*world
	data    string
	records sync.Map // the internet's TXT values, by name
	owner   *client.Client
	secret  string
	issued  api.Certificate
	buyer   *client.Client
}

func newTown(t *testing.T, changes ...func(*conf.Settings)) *town {
	t.Helper()
	n := new(town)
	internet := serveDNS(t, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, name := new(dns.Msg).SetReply(query), query.Question[0].Name
		if value, ok := n.records.Load(name); ok {
			reply.Answer = txt(name, value.(string))
		}
		reply.RecursionAvailable = true
		_ = w.WriteMsg(reply)
	}))
	n.world = newWorld(t, func(s *conf.Settings) {
		n.data, s.Claims.Resolvers, s.Discovery.RequestsPerSecond = s.Data, []string{internet.DNS}, 10_000
		s.Health.Enabled = false // or probes would pass for calls
		for _, change := range changes {
			change(s)
		}
	})
	n.secret, _ = n.claim()
	n.owner = n.holding(n.secret)
	get(n.owner.Write(n.ctx, api.Write{Name: buyer, Spec: api.Spec{Endpoint: "https://buyer.acme.example"}}))
	n.issued = get(n.owner.IssueCertificate(n.ctx, buyer))
	n.buyer = newClient(t, n.presenting(n.issued))
	return n
}

// claim proves acme.com for a new owner.
func (n *town) claim() (secret string, _ api.Proof) {
	nobody := n.holding("")
	challenge := get(nobody.Challenge(n.ctx, "acme.com"))
	n.records.Store(challenge.TXTHost+".", challenge.TXTRecord)
	return challenge.Secret, get(nobody.Prove(n.ctx, challenge))
}

func (n *town) holding(token string) *client.Client {
	config := n.direct
	config.Token = token
	return newClient(n.t, config)
}

func (n *town) presenting(issued api.Certificate) client.Config {
	config := n.direct
	config.Token, config.Certificate, config.Key = "", []byte(issued.PEM), []byte(issued.PrivateKeyPEM)
	return config
}

// caller returns a resolver that calls as the buyer.
func (n *town) caller(policy client.Policy) *client.Resolver {
	return n.resolverOf(n.presenting(n.issued), policy)
}

func (n *town) token(audience string, scopes ...string) string {
	return get(n.buyer.TaskToken(n.ctx, audience, scopes...)).AccessToken
}

// listen registers an agent whose endpoint is /agent on a server of its own.
func (n *town) listen(name string, handler http.Handler) {
	server := httptest.NewServer(handler)
	n.t.Cleanup(server.Close)
	n.put(name, api.Spec{Endpoint: server.URL + "/agent"})
}

// An echo is a callee's reply.
type echo struct {
	Caller              client.Caller
	Method, Target      string
	Body, Authorization string
}

func echoing(w http.ResponseWriter, r *http.Request) {
	caller, _ := client.CallerFrom(r.Context())
	_ = json.NewEncoder(w).Encode(echo{caller, r.Method, r.RequestURI, string(get(io.ReadAll(r.Body))), r.Header.Get("Authorization")})
}

// A callee echoes the calls that it admits. It reaches the registry through the
// world's proxy.
type callee struct {
	town    *town
	handler http.Handler
	cause   atomic.Pointer[error]
}

func (n *town) callee(policy client.Policy, admission client.Admission) *callee {
	c := &callee{town: n}
	admission.Refused = func(_ *http.Request, err error) { c.cause.Store(&err) }
	c.handler = get(n.resolver(policy).Admit(admission, http.HandlerFunc(echoing)))
	n.listen(admission.Name, c.handler)
	return c
}

// shown returns the reply to a request with these Authorization headers, and the
// cause of any refusal.
func (c *callee) shown(authorizations ...string) (*httptest.ResponseRecorder, error) {
	reply, request := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	request.Header["Authorization"] = authorizations
	c.cause.Store(new(error))
	c.handler.ServeHTTP(reply, request)
	return reply, *c.cause.Load()
}

// comesTo shows a token until the reply has code.
func (c *callee) comesTo(code int, token string) (reply *httptest.ResponseRecorder, cause error) {
	c.town.t.Helper()
	c.town.eventually(func() bool { reply, cause = c.shown("Bearer " + token); return reply.Code == code }, &cause)
	return reply, cause
}

func (c *callee) comesToAdmit(token string) {
	c.town.t.Helper()
	_, _ = c.comesTo(http.StatusOK, token)
}

// forge signs a token like the buyer's with the daemon's own key, after a change.
func (n *town) forge(change func(*forgery)) string {
	genuine := get(jwt.ParseSigned(n.token(""), []jose.SignatureAlgorithm{jose.RS256}))
	block, _ := pem.Decode(get(os.ReadFile(filepath.Join(n.data, "keys/token.key"))))
	key := get(x509.ParsePKCS8PrivateKey(block.Bytes)).(*rsa.PrivateKey)
	f := forgery{key: jose.SigningKey{Algorithm: jose.RS256, Key: key}, typ: api.TaskTokenType, kid: genuine.Headers[0].KeyID}
	if err := genuine.Claims(&key.PublicKey, &f.Claims, &f.TaskClaims); err != nil {
		n.t.Fatal(err)
	}
	change(&f)
	signer := get(jose.NewSigner(f.key, new(jose.SignerOptions).WithType(f.typ).WithHeader("kid", f.kid)))
	return get(jwt.Signed(signer).Claims(f.Claims).Claims(f.TaskClaims).Serialize())
}

type forgery struct {
	jwt.Claims
	api.TaskClaims
	key jose.SigningKey
	typ jose.ContentType
	kid string
}

// post returns the "token" in the reply from one of the daemon's routes.
func (n *town) post(path, body string) string {
	n.t.Helper()
	recorded := httptest.NewRecorder()
	n.pass.ServeHTTP(recorded, httptest.NewRequest(http.MethodPost, path, strings.NewReader(body)))
	var reply struct{ Token string }
	if err := json.Unmarshal(recorded.Body.Bytes(), &reply); err != nil || reply.Token == "" {
		n.t.Fatalf("%s: %d %s", path, recorded.Code, recorded.Body)
	}
	return reply.Token
}

func codeOf(err error) int {
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		return refusal.Code
	}
	return 0
}

func says(err error, text string) bool { return err != nil && strings.Contains(err.Error(), text) }
