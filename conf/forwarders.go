package conf

import "embed"

// Forwarders holds forwarders/PROGRAM.tmpl, the text templates that
// `nandad forwarder` fills in.
//
//go:embed forwarders
var Forwarders embed.FS
