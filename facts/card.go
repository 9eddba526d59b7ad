package facts

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/nandad/nandad/facts/internal/jsontree"
)

// cardVersion is the version of A2A whose shape Card writes.
const cardVersion = "0.3.0"

// Card returns the facts as an A2A card in the shape of version 0.3, with the
// supportedInterfaces of 1.0 as well. Facts that came from a card give back
// all that it said. Card fails only if the facts have no URL to put on it.
func (d *Document) Card() ([]byte, error) {
	card := mustParse(d.json)
	if !reachable(card.Get("endpoints")) {
		return nil, errors.New("the facts give no endpoint, and an A2A card needs a url")
	}
	extensions := card.Remove("extensions")
	if card.Get("name").Blank() {
		card.Set("name", cmp.Or(card.Remove("label"), card.Get("agent_name"), card.Get("id")))
	}
	for _, key := range []string{"name", "description", "version"} {
		card.Default(key, jsontree.NewString(""))
	}
	writeCapabilities(card)
	writeSkills(card, d.modalities)
	writeInterfaces(card)
	for _, m := range card.Get("securitySchemes").Members() {
		unwrapScheme(m.Value)
	}
	rootSchema().Sort(card)
	putBack(card, extensions)
	return card.Append(nil), nil
}

// writeCapabilities leaves only flags among the capabilities, as A2A 1.0
// wants. The rest, and a provider too incomplete for A2A, become the
// parameters of an extension.
func writeCapabilities(card *jsontree.Value) {
	capabilities := card.Default("capabilities", jsontree.NewObject())
	if capabilities.Get("modalities").Equal(impliedModalities(card)) {
		capabilities.Remove("modalities")
	}
	if capabilities.Get("authentication").Equal(impliedAuthentication(card)) {
		capabilities.Remove("authentication")
	}
	params := jsontree.NewObject()
	if rest := capabilities.Extract(func(m jsontree.Member) bool {
		return m.Value.Kind() != jsontree.Bool && m.Key != "extensions" ||
			m.Value.Kind() != jsontree.Array && m.Key == "extensions"
	}); rest != nil {
		params.Set("capabilities", jsontree.NewObject().SetMembers(rest))
	}

	switch provider := card.Get("provider"); {
	case provider.Get("name") == nil || provider.Get("url") == nil:
		params.Set("provider", card.Remove("provider"))
	case provider.Get("organization").Blank():
		provider.Set("organization", provider.Remove("name"))
	}

	if len(params.Members()) > 0 {
		extension := jsontree.NewObject().Set("uri", jsontree.NewString(namespace)).Set("params", params)
		capabilities.Set("extensions", jsontree.NewArray(append(capabilities.Get("extensions").Items(), extension)...))
	}
}

// writeSkills fills what A2A requires of skills and modes by repeating what
// the facts say elsewhere.
func writeSkills(card *jsontree.Value, modalities []string) {
	skills := card.Default("skills", jsontree.NewArray()).Items()
	for _, skill := range skills {
		skill.Default("name", skill.Get("id"))
		skill.Default("description", jsontree.NewString(""))
		skill.Default("tags", jsontree.NewArray(skill.Get("id")))
	}
	for _, keys := range modeKeys {
		var modes []string
		for _, skill := range skills {
			modes = append(modes, skill.Get(keys.skill).Texts()...)
		}
		if modes == nil {
			modes = modalities
		}
		card.Default(keys.card, jsontree.NewStrings(distinct(modes)...))
	}
}

// writeInterfaces lists the endpoints in the ways of both 0.3 and 1.0.
func writeInterfaces(card *jsontree.Value) {
	interfaces := cardEndpoints(card.Get("endpoints"))
	if len(card.Get("endpoints").Members()) == 0 {
		card.Remove("endpoints")
	}
	version := cmp.Or(card.Get("protocolVersion"), jsontree.NewString(cardVersion))
	main := interfaces[0]
	var additional []*jsontree.Value
	for _, e := range interfaces {
		if e.Remove("preferred").Literal() == "true" {
			main = e
		}
		binding := e.Default("protocolBinding", jsontree.NewString(impliedBinding(e)))
		e.Default("protocolVersion", version)
		if e.Get("protocol").Text() == protocolA2A {
			e.Remove("protocol")
		}
		additional = append(additional, jsontree.NewObject().Set("url", e.Get("url")).Set("transport", binding))
	}
	card.Default("protocolVersion", main.Get("protocolVersion"))
	card.Set("url", main.Get("url")).Set("preferredTransport", main.Get("protocolBinding"))
	card.Set("additionalInterfaces", jsontree.NewArray(additional...))
	card.Set("supportedInterfaces", jsontree.NewArray(interfaces...))
}

// cardEndpoints takes out the static endpoints, those that speak A2A first.
// Cards have no TTL, so other addresses serve only when there are none.
func cardEndpoints(endpoints *jsontree.Value) []*jsontree.Value {
	entries := staticEntries(endpoints)
	// staticEntries groups by URL, which would upset a card's own order.
	position := make(map[*jsontree.Value]int)
	for i, e := range endpoints.Remove("staticDetails").Items() {
		if strings.EqualFold(e.Get("protocol").Text(), protocolA2A) {
			position[e] = i - MaxSize
		}
	}
	endpoints.Remove("static")
	if entries == nil {
		entries = endpoints.Remove("rotating").Items()
	}
	if entries == nil {
		entries = append(entries, jsontree.NewObject().Set("url", endpoints.Get("adaptive_resolver").Get("url")))
	}
	for _, e := range entries {
		if _, placed := position[e]; !placed && impliedBinding(e) != defaultBinding {
			position[e] = 1
		}
	}
	slices.SortStableFunc(entries, func(a, b *jsontree.Value) int { return cmp.Compare(position[a], position[b]) })
	return entries
}

// impliedBinding names another protocol as the binding, so that an A2A client
// passes the endpoint over rather than call it wrongly.
func impliedBinding(endpoint *jsontree.Value) string {
	protocol := endpoint.Get("protocol").Text()
	if protocol == "" {
		protocol, _, _ = strings.Cut(endpoint.Get("url").Text(), ":")
	}
	switch strings.ToLower(protocol) {
	case protocolA2A, "http", "https":
		return defaultBinding
	case "grpc", "grpcs":
		return "GRPC"
	}
	return strings.ToUpper(protocol)
}

// unwrapScheme adds to a security scheme of 1.0 the fields that 0.3 reads.
func unwrapScheme(scheme *jsontree.Value) {
	kind, fields := securityScheme(scheme)
	if fields != scheme {
		wrapper := scheme.Members()[0]
		scheme.SetMembers(slices.Clone(fields.Members())).Set("type", jsontree.NewString(kind)).Set(wrapper.Key, fields)
	}
	if kind == "apiKey" {
		scheme.Default("in", fields.Get("location"))
	}
}
