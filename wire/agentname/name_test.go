package agentname

import (
	"strings"
	"testing"

	"github.com/miekg/dns"
)

var spellings = []struct{ spelling, dns, urn string }{
	{"@agentx", "agentx.agent", "urn:agent:agentx"},
	{" agentx\n", "agentx.agent", "urn:agent:agentx"},
	{"@acme:shop", "shop.acme.agent", "urn:agent:acme:shop"},
	{"@acme.shop", "shop.acme.agent", "urn:agent:acme:shop"},
	{"URN:Agent:acme:shop", "shop.acme.agent", "urn:agent:acme:shop"},
	{"Shop.ACME.agent.", "shop.acme.agent", "urn:agent:acme:shop"},
	{"@US:shop", "shop.us.agent", "urn:agent:us:shop"},
	{"@DID:acme:bot", "bot.acme.did.agent", "urn:agent:did:acme:bot"},
	{"@DiD:acme.bot", "bot.acme.did.agent", "urn:agent:did:acme:bot"},
	{"urn:agent:nanda.mit.edu:lab1:robot42", "robot42.lab1.nanda.mit.edu.dns.agent", "urn:agent:nanda.mit.edu:lab1:robot42"},
	{"robot42.lab1.nanda.mit.edu.dns.agent", "robot42.lab1.nanda.mit.edu.dns.agent", "urn:agent:mit.edu:nanda:lab1:robot42"},
	{"@acme.com:shop", "shop.acme.com.dns.agent", "urn:agent:acme.com:shop"},
	{"@acme.com/shop", "shop.acme.com.dns.agent", "urn:agent:acme.com:shop"},
	{"shop.acme.co.uk.dns.agent", "shop.acme.co.uk.dns.agent", "urn:agent:acme.co.uk:shop"},
	{"acme.com.dns.agent", "acme.com.dns.agent", "urn:agent:dns:com:acme"},
	{"@dns", "dns.agent", "urn:agent:dns"},
	{"urn:ai:domain:acme.com:agent:shop", "shop.acme.com.dns.agent", "urn:agent:acme.com:shop"},
	{"agent://acme.com/finance/billing/agent_7x2v", "agent_7x2v.acme.com.dns.agent", "urn:agent:acme.com:agent_7x2v"},
	{"agent://nap/assistant/agent_abc", "agent_abc.nap.agent", "urn:agent:nap:agent_abc"},
	{"@Bücher:café", "xn--caf-dma.xn--bcher-kva.agent", "urn:agent:xn--bcher-kva:xn--caf-dma"},
	{"@bu\u0308cher", "xn--bcher-kva.agent", "urn:agent:xn--bcher-kva"},
}

func TestSpellings(t *testing.T) {
	for _, tc := range spellings {
		name, err := Parse(tc.spelling, "agent")
		if err != nil {
			t.Errorf("%q: %v", tc.spelling, err)
		} else if name.DNS("agent") != tc.dns || name.URN() != tc.urn {
			t.Errorf("%q is %s and %s, want %s and %s", tc.spelling, name.DNS("agent"), name.URN(), tc.dns, tc.urn)
		}
	}
}

func TestOtherZone(t *testing.T) {
	name, err := Parse("shop.acme.agents.example", "agents.example.")
	if err != nil || name.URN() != "urn:agent:acme:shop" {
		t.Errorf("got %s, %v", name.URN(), err)
	}
}

func TestRefusals(t *testing.T) {
	label := strings.Repeat("a", 61) + ":"
	for spelling, cause := range map[string]string{
		"":                                    "empty",
		"@":                                   "empty segment",
		"@acme::shop":                         "empty segment",
		"@_keys":                              "leading underscore",
		"@acme:\uff3fx":                       "leading underscore",
		"@acme.:shop":                         "two labels",
		"@-x":                                 "hyphen",
		"@a b":                                "not allowed",
		"@*":                                  "not allowed",
		"@a\u3002b":                           "not allowed",
		"@\xff":                               "UTF-8",
		"@xn--0":                              "international",
		"shop.example":                        "must end in .agent",
		"https://acme.com/shop":               "known schemes",
		"urn:uuid:1":                          "known schemes",
		"agent://acme.com":                    "agent://ROOT",
		"urn:ai:domain:acme.com:shop":         "DOMAIN:agent:NAME",
		"@" + strings.Repeat("a", 64):         "too long",
		"@" + strings.Repeat(label, 4) + "a":  "too long",
		"@" + strings.Repeat(label, 99) + "a": "too long",
	} {
		if _, err := Parse(spelling, "agent"); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.40q: got %v, want an error about %q", spelling, err, cause)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, tc := range spellings {
		f.Add(tc.spelling)
	}
	f.Fuzz(func(t *testing.T, spelling string) {
		name, err := Parse(spelling, "agent")
		if err != nil {
			return
		}
		want := name.DNS("agent")
		if _, ok := dns.IsDomainName(want); !ok {
			t.Fatalf("%q is not a DNS name", want)
		}
		for _, other := range []string{want, name.URN()} {
			if again, err := Parse(other, "agent"); err != nil || again.DNS("agent") != want {
				t.Fatalf("%q reads back as %q, %v; want %q", other, again.DNS("agent"), err, want)
			}
		}
	})
}
