package conf

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/BurntSushi/toml"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileSize = 1 << 20

// Load reads a settings file over the defaults. A relative data folder is
// taken to be beside the file. Call Check once any flags have been applied.
func Load(path string) (Settings, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > maxFileSize {
		return Settings{}, fmt.Errorf("%s is over the limit of 1 MiB for settings", path)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return Settings{}, fmt.Errorf("reading settings: %w", err)
	}
	settings, err := parse(content, filepath.Dir(path))
	if err != nil {
		return Settings{}, fmt.Errorf("%s: %w", path, err)
	}
	return settings, nil
}

func parse(content []byte, dir string) (Settings, error) {
	// Windows editors and shells save UTF-16, or UTF-8 with a byte-order mark.
	content, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), content)
	if err != nil {
		return Settings{}, err
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content))
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return Settings{}, fmt.Errorf("line %d is not UTF-8: save the file as UTF-8", i+1)
		}
	}

	settings := Default()
	meta, err := toml.Decode(text, &settings)
	if syntax, ok := errors.AsType[toml.ParseError](err); ok && strings.HasSuffix(syntax.LastKey, "secret") {
		// The parser's message would quote the value.
		return Settings{}, fmt.Errorf("line %d: secret must be a quoted string", syntax.Position.Line)
	}
	if err != nil {
		return Settings{}, errors.New(strings.TrimPrefix(err.Error(), "toml: "))
	}
	if unknown := meta.Undecoded(); len(unknown) > 0 {
		return Settings{}, fmt.Errorf("line %d: unknown setting %s", lineOfUnknown(text), unknown[0])
	}
	if meta.IsDefined("data") && settings.Data != "" && !filepath.IsAbs(settings.Data) {
		settings.Data = filepath.Join(dir, settings.Data)
	}
	return settings, nil
}

// lineOfUnknown finds the first unknown key, whose position the parser does
// not reveal. It lies in the statement that first makes a part of the file,
// read from the top, have one.
func lineOfUnknown(text string) int {
	line, statement, end := 0, 1, 0
	for content := range strings.Lines(text) {
		line, end = line+1, end+len(content)
		meta, err := toml.Decode(text[:end], &Settings{})
		if err != nil {
			continue // in the middle of a value
		}
		if len(meta.Undecoded()) > 0 {
			break
		}
		statement = line + 1
	}
	return statement
}
