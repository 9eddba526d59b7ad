package conf

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/BurntSushi/toml"
)

const secret = "c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0"

func mustParse(t *testing.T, text string) Settings {
	t.Helper()
	settings, err := parse([]byte(text), "/etc/nandad")
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return settings
}

func exampleFile(t testing.TB) string {
	t.Helper()
	content, err := os.ReadFile("nandad.toml")
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func uncommented(text string) string {
	return regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(text, "$1")
}

// printed makes an empty list and none alike.
func printed(t *testing.T, s Settings) string {
	t.Helper()
	text, err := toml.Marshal(s)
	if err != nil {
		t.Fatal(err)
	}
	return regexp.MustCompile(`(?m)^.* = \[\]\n`).ReplaceAllString(string(text), "")
}

func TestTheExampleFileShowsTheDefaults(t *testing.T) {
	file := exampleFile(t)
	withoutExamples := regexp.MustCompile(`For example:\n(#\S.*\n)+`).ReplaceAllString(file, "\n")
	for _, text := range []string{"", file, uncommented(withoutExamples)} {
		if got, want := printed(t, mustParse(t, text)), printed(t, Default()); got != want {
			t.Errorf("got:\n%s\nwant:\n%s", got, want)
		}
	}
}

func TestTheExampleFileWorksAndMentionsEverySetting(t *testing.T) {
	text := strings.Replace(uncommented(exampleFile(t)), `secret = ""`, `secret = "`+secret+`"`, 1)
	settings := mustParse(t, text)
	if err := settings.Check(); err != nil {
		t.Error(err)
	}
	meta, _ := toml.Decode(text, &settings)
	mentioned := map[string]bool{}
	for _, key := range meta.Keys() {
		mentioned[key.String()] = true
	}
	var visit func(prefix string, table reflect.Type)
	visit = func(prefix string, table reflect.Type) {
		if table.Kind() == reflect.Slice {
			table = table.Elem()
		}
		if table.PkgPath() != reflect.TypeFor[Settings]().PkgPath() {
			return
		}
		for field := range table.Fields() {
			key := prefix + field.Tag.Get("toml")
			if !mentioned[key] {
				t.Errorf("nandad.toml lacks %s", key)
			}
			visit(key+".", field.Type)
		}
	}
	visit("", reflect.TypeFor[Settings]())
}

var badFiles = []struct{ text, want string }{
	{"zome = 'a'", "line 1: unknown setting zome"},
	{"# zome\n\nzone = 'zome'\r\nzome = 1\r\n", "line 4: unknown setting zome"},
	{"[dns]\nlisten = [\n'a',\n]\nlisten_tls = [\n'b',\n]\nother = 1", "line 5: unknown setting dns.listen_tls"},
	{"[log]\n\n[dsn]\nworkers = 1", "line 3: unknown setting dsn"},
	{"[log]\n[[transfers]]\nkey = 'a'", "line 2: unknown setting transfers"},
	{"\n\ndns.wrokers = 1", "line 3: unknown setting dns.wrokers"},
	{"\nhttps = {port = 1}", "line 2: unknown setting https.port"},
	{"[[transfer]]\nkey = 'a'\n[[transfer]]\nname = 'b'\n[[transfer]]", "line 4: unknown setting transfer.name"},
	{"[log]\nzone = 'a'", "line 2: unknown setting log.zone"},
	{"[dns]\nlisten = [\n" + strings.Repeat("'a',\n", 20_000) + "]\nport = 1", "line 20004: unknown setting dns.port"},
	{"\nzone = agent", "line 2"},
	{"[dns]\nworkers = 'two'", "line 2"},
	{"[dns]\nnegative_ttl = -1", "line 2"},
	{"[log]\nlevel = 'loud'", "line 2"},
	{"[outbound]\nallow = ['10.0.0.1']", "line 2"},
	{"\n# caf\xe9", "line 2 is not UTF-8"},
	{"z\x00o\x00", "line 1 is not UTF-8"},
	{"data = '~/registry'", "write the path in full"},
	{"[[transfer]]\nsecret = " + secret, "line 2: secret must be a quoted string"},
	{"[[transfer]]\nSecret = " + secret, "line 2: secret must be a quoted string"},
}

func TestErrorsNameTheirLine(t *testing.T) {
	for _, test := range badFiles {
		if _, err := parse([]byte(test.text), "."); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%.80q: error %v, want %q", test.text, err, test.want)
		}
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	const text = "# café\nzone = 'bots'\n"
	var little, big []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		little, big = append(little, byte(unit), byte(unit>>8)), append(big, byte(unit>>8), byte(unit))
	}
	for _, saved := range []string{"\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"), string(little), string(big)} {
		if zone := mustParse(t, saved).Zone; zone != "bots" {
			t.Errorf("%q: zone %q", saved, zone)
		}
	}
}

func TestTheDataFolder(t *testing.T) {
	t.Setenv("NANDAD_DATA", "from-environment")
	for text, want := range map[string]string{
		"":                "from-environment",
		"data = 'here'":   "/etc/nandad/here",
		"Data = 'here'":   "/etc/nandad/here",
		"data = '/var/x'": "/var/x",
	} {
		if got := mustParse(t, text).Data; got != want {
			t.Errorf("%q: data is %s", text, got)
		}
	}
}

func TestLoad(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "settings.toml")
	if _, err := Load(path); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("missing file: %v", err)
	}
	for size, fits := range map[int]bool{maxFileSize: true, maxFileSize + 1: false} {
		if err := os.WriteFile(path, []byte("data='d'" + strings.Repeat(" ", size))[:size], 0o600); err != nil {
			t.Fatal(err)
		}
		if settings, err := Load(path); (err == nil) != fits || fits && settings.Data != filepath.Join(dir, "d") {
			t.Errorf("%d bytes: data %q, error %v", size, settings.Data, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(uncommented(exampleFile(f)))
	for _, test := range badFiles {
		f.Add(test.text[:min(len(test.text), 200)])
	}
	f.Fuzz(func(t *testing.T, text string) {
		settings, err := parse([]byte(text), "/etc")
		if err != nil && strings.HasPrefix(err.Error(), "line 0: unknown") {
			t.Fatal(err)
		}
		if err != nil || settings.Check() != nil {
			return
		}
		again := settings
		if err := again.Check(); err != nil || !reflect.DeepEqual(settings, again) {
			t.Errorf("a second check made %+v of %+v: %v", again, settings, err)
		}
	})
}
