package client_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const invalidToken = `{"error":"the token is not valid here"}` + "\n"

func TestACallerIsRefusedOnceItNoLongerStands(t *testing.T) {
	write := func(actions ...api.Action) func(*town) {
		return func(n *town) {
			for _, action := range actions {
				get(n.admin.Write(n.ctx, api.Write{Name: buyer, Action: action}))
			}
		}
	}
	for name, test := range map[string]struct {
		policy client.Policy
		end    func(*town)
		want   error
	}{
		"suspension, polled": {polling, write(api.Suspend), client.ErrSuspended},
		"suspension, heard":  {watching, write(api.Suspend), client.ErrSuspended},
		"revocation, polled": {polling, write(api.Revoke), client.ErrRevoked},
		"revocation, heard":  {watching, write(api.Revoke), client.ErrRevoked},
		"a new agent of the same name": {polling, func(n *town) {
			write(api.Revoke, api.Purge)(n)
			n.put(buyer, api.Spec{Endpoint: shopEndpoint})
		}, client.ErrRevoked},
		"certificate": {polling, func(n *town) { get(n.owner.RevokeCertificate(n.ctx, n.issued.Serial)) }, client.ErrRevoked},
		"takeover, while watching": {client.Policy{PollInterval: polling.PollInterval}, func(n *town) {
			if _, proof := n.claim(); !proof.TookOver {
				n.t.Errorf("got %+v", proof)
			}
		}, client.ErrRevoked},
	} {
		t.Run(name, func(t *testing.T) {
			n := newTown(t)
			c, caller := n.callee(test.policy, client.Admission{Name: billing}), n.caller(polling)
			call := func() error { return caller.CallAgent(n.ctx, billing, http.MethodGet, "", nil, nil) }
			if err := call(); err != nil {
				t.Fatal(err)
			}
			token := n.token(billing)
			test.end(n)
			if reply, cause := c.comesTo(http.StatusUnauthorized, token); !errors.Is(cause, test.want) || reply.Body.String() != invalidToken {
				t.Errorf("refused for %v, with %s", cause, reply.Body)
			}
			if err := call(); codeOf(err) != http.StatusUnauthorized {
				t.Errorf("with the token in hand: %v", err)
			}
			if err := call(); codeOf(err) != http.StatusForbidden || !says(err, "getting a task token") {
				t.Errorf("with a new one: %v", err)
			}
			if errors.Is(test.want, client.ErrSuspended) {
				write(api.Restore)(n)
				c.comesToAdmit(token)
			}
		})
	}
}

func TestOnlyATaskTokenForThisCalleeIsAdmitted(t *testing.T) {
	n := newTown(t)
	c := n.callee(polling, client.Admission{Name: billing})
	at := func(offset time.Duration) *jwt.NumericDate { return jwt.NewNumericDate(time.Now().Add(offset)) }
	parts := strings.Split(n.token(billing), ".")
	encode := base64.RawURLEncoding.EncodeToString

	for name, test := range map[string]struct{ token, cause string }{
		"addressed":           {n.token(billing), ""},
		"unaddressed":         {n.token(""), ""},
		"a faithful copy":     {n.forge(func(*forgery) {}), ""},
		"a clock that is off": {n.forge(func(f *forgery) { f.IssuedAt, f.Expiry = at(10*time.Second), at(-time.Second) }), ""},

		"another's":       {n.token(shop), "another agent"},
		"a child's":       {n.token(billing + ":eu"), "another agent"},
		"manage":          {n.token("", api.ScopeCall, api.ScopeManage), "agent:manage"},
		"the admin token": {n.direct.Token, "not a JWT"},
		"an admin JWT":    {n.post("/api/v1/auth/admin-token", `{"secret": "`+n.direct.Token+`"}`), "not a JWT"},
		"a log-in":        {n.post("/api/v1/auth/signup", `{"email": "a@acme.example", "password": "correct horse battery"}`), "not a JWT"},
		"a claim secret":  {n.secret, "not a JWT"},
		"an API key":      {get(n.owner.CreateAPIKey(n.ctx, api.AccessKey{Namespace: "acme.com"})).Secret, "not a JWT"},
		"an endorsement":  {n.forge(func(f *forgery) { f.typ = "endorsement+jwt" }), "typ"},
		"empty":           {"", "not a JWT"},
		"huge":            {strings.Repeat("a", 1<<20), "longer"},
		"unsigned":        {encode([]byte(`{"alg":"none","typ":"at+jwt"}`)) + "." + parts[1] + ".", "not a JWT"},
		"other claims":    {parts[0] + "." + strings.Split(n.token(""), ".")[1] + "." + parts[2], "not signed"},
		"PS256":           {n.forge(func(f *forgery) { f.key.Algorithm = jose.PS256 }), "not a JWT"},
		"the public key as a secret": {n.forge(func(f *forgery) {
			f.key = jose.SigningKey{Algorithm: jose.HS256, Key: get(x509.MarshalPKIXPublicKey(f.key.Key.(*rsa.PrivateKey).Public()))}
		}), "not a JWT"},
		"another key":    {n.forge(func(f *forgery) { f.key.Key = get(rsa.GenerateKey(rand.Reader, 2048)) }), "not signed"},
		"no kid":         {n.forge(func(f *forgery) { f.kid = "" }), "kid"},
		"another issuer": {n.forge(func(f *forgery) { f.Issuer = "https://other.example" }), "iss"},
		"no audience":    {n.forge(func(f *forgery) { f.Audience = nil }), "another agent"},
		"expired":        {n.forge(func(f *forgery) { f.Expiry = at(-time.Minute) }), "expired"},
		"early":          {n.forge(func(f *forgery) { f.IssuedAt = at(time.Hour) }), "future"},
		"endless":        {n.forge(func(f *forgery) { f.Expiry = nil }), "lacks"},
		"no serial":      {n.forge(func(f *forgery) { f.CertSerial = "" }), "lacks"},
	} {
		reply, cause := c.shown("bearer " + test.token)
		if test.cause == "" && reply.Code != http.StatusOK || test.cause != "" && (!says(cause, test.cause) || reply.Code != http.StatusUnauthorized ||
			reply.Body.String() != invalidToken || reply.Header().Get("WWW-Authenticate") != `Bearer error="invalid_token"`) {
			t.Errorf("%s: %d %v %s, for %v", name, reply.Code, reply.Header(), reply.Body, cause)
		}
	}
}

func TestRefusalsFollowRFC6750(t *testing.T) {
	n := newTown(t)
	c := n.callee(polling, client.Admission{Name: billing, Scopes: []string{api.ScopeCall, api.ScopeResolve}, RequireAddress: true})
	good := "Bearer " + n.token(billing)
	for _, test := range []struct {
		authorizations []string
		code           int
		challenge      string
	}{
		{nil, 401, "Bearer"},
		{[]string{"Basic YTpi"}, 401, "Bearer"},
		{[]string{good, good}, 400, `Bearer error="invalid_request"`},
		{[]string{"Bearer " + n.token("")}, 401, `Bearer error="invalid_token"`},
		{[]string{"Bearer " + n.token(billing, api.ScopeCall)}, 403, `Bearer error="insufficient_scope", scope="agent:call agent:resolve"`},
		{[]string{good}, 200, ""},
	} {
		reply, _ := c.shown(test.authorizations...)
		var body api.Error
		if err := json.Unmarshal(reply.Body.Bytes(), &body); err != nil || reply.Code != test.code ||
			reply.Header().Get("WWW-Authenticate") != test.challenge || (body.Message == "") != (test.code == 200) {
			t.Errorf("%.30q: %d %v %s", test.authorizations, reply.Code, reply.Header(), reply.Body)
		}
	}
}

func TestAnyURNOfTheCalleeIsItsAddress(t *testing.T) {
	n := newTown(t)
	n.put("@acme.com:eu:bot", api.Spec{Endpoint: shopEndpoint})
	c := n.callee(polling, client.Admission{Name: "@eu.acme.com:bot", RequireAddress: true})
	if _, cause := c.shown("Bearer " + n.token("@acme.com:eu:bot")); cause != nil {
		t.Error(cause)
	}
}

func TestAdmissionFailsClosed(t *testing.T) {
	for _, path := range []string{"/v1/status/", "/v1/crl", "/.well-known/jwks.json"} {
		t.Run(path, func(t *testing.T) {
			n := newTown(t)
			policy := client.Policy{NoWatch: true, MaxStatusAge: 400 * time.Millisecond}
			strict := n.callee(policy, client.Admission{Name: billing})
			policy.FailOpen = true
			lax, token := n.callee(policy, client.Admission{Name: billing}), n.token(billing)
			strict.comesToAdmit(token)
			lax.comesToAdmit(token)

			n.intercept(path, block)
			time.Sleep(policy.MaxStatusAge)
			if reply, cause := strict.shown("Bearer " + token); reply.Code != http.StatusServiceUnavailable || !errors.Is(cause, client.ErrStatusStale) {
				t.Errorf("got %d for %v", reply.Code, cause)
			}
			if reply, cause := lax.shown("Bearer " + token); !strings.Contains(reply.Body.String(), `"StatusUnknown":true`) {
				t.Errorf("failing open: %s for %v", reply.Body, cause)
			}
			n.intercept(path, nil)
			strict.comesToAdmit(token)
		})
	}
}

func TestAnOldOrForeignCRLUndoesNoRevocation(t *testing.T) {
	n := newTown(t)
	c, token := n.callee(client.Policy{NoWatch: true, MaxStatusAge: 400 * time.Millisecond}, client.Admission{Name: billing}), n.token(billing)
	lists := map[string]http.HandlerFunc{"older": n.record("/v1/crl"), "verification failed": newWorld(t).record("/v1/crl")}
	get(n.buyer.RevokeCertificate(n.ctx, n.issued.Serial))
	for want, list := range lists {
		n.intercept("/v1/crl", nil)
		if _, cause := c.comesTo(http.StatusUnauthorized, token); !errors.Is(cause, client.ErrRevoked) {
			t.Fatal(cause)
		}
		n.intercept("/v1/crl", list)
		var cause error
		n.eventually(func() bool {
			if _, cause = c.shown("Bearer " + token); cause == nil {
				t.Fatal("the token was admitted")
			}
			return errors.Is(cause, client.ErrStatusStale) && says(cause, want)
		}, &cause)
	}
}

func TestTheRegistryIsNotAskedAboutACaller(t *testing.T) {
	n := newTown(t)
	c := n.callee(client.Policy{NoWatch: true, PollInterval: time.Hour}, client.Admission{Name: billing})
	n.asked("")
	c.comesToAdmit(n.token(billing))
	for _, asked := range n.asked("") {
		if !slices.Contains([]string{
			"agent.", "_registry.agent.", "_keys.agent.", "/.well-known/did.json", "/.well-known/jwks.json",
			"/api/v1/ca.crt", "/v1/crl", "/v1/status/revocation/0", "/v1/status/suspension/0",
		}, asked) {
			t.Errorf("it asked for %s", asked)
		}
	}
	c.comesToAdmit(n.token(""))
	if asked := n.asked(""); len(asked) > 0 {
		t.Errorf("with everything in hand, it asked for %q", asked)
	}
}

func TestAnUnknownKeyIsLookedForButNotOften(t *testing.T) {
	n := newTown(t)
	c, token := n.callee(client.Policy{NoWatch: true, PollInterval: time.Hour}, client.Admission{Name: billing}), n.token(billing)
	n.intercept("/.well-known/jwks.json", serve([]byte(`{"keys": []}`), nil))
	started := time.Now()
	for i := range 20 {
		if _, cause := c.shown("Bearer " + n.forge(func(f *forgery) { f.kid = fmt.Sprint(i) })); !says(cause, "kid") {
			t.Fatal(cause)
		}
	}
	n.intercept("", nil)
	c.comesToAdmit(token)
	if asked, most := len(n.asked("/.well-known/jwks.json")), 1+int(time.Since(started)/(5*time.Second)); asked < 2 || asked > most {
		t.Errorf("it asked %d times in %s", asked, time.Since(started))
	}
}

func TestAdmissionsThatCannotWork(t *testing.T) {
	for _, test := range []struct {
		config    client.Config
		admission client.Admission
		cause     string
	}{
		{client.Config{Server: "https://127.0.0.1:1"}, client.Admission{Name: "billing.acme.agents."}, ""},
		{client.Config{Server: "https://127.0.0.1:1", Zone: "agent"}, client.Admission{Name: "billing.acme.agents."}, "must end in .agent"},
		{client.Config{Server: "https://127.0.0.1:1"}, client.Admission{}, "empty"},
		{client.Config{Server: "https://127.0.0.1:1"}, client.Admission{Name: billing, Scopes: []string{"a b"}}, "not one scope"},
		{client.Config{Server: "https://127.0.0.1:1"}, client.Admission{Name: billing, Scopes: []string{api.ScopeManage}}, "no callee"},
		{client.Config{DNS: "127.0.0.1:1"}, client.Admission{Name: billing}, "trust anchor"},
	} {
		resolver := get(client.NewResolver(newClient(t, test.config), polling))
		if _, err := resolver.Admit(test.admission, http.NotFoundHandler()); (err == nil) != (test.cause == "") || err != nil && !says(err, test.cause) {
			t.Errorf("%+v: got %v", test.admission, err)
		}
		resolver.Close()
	}
}
