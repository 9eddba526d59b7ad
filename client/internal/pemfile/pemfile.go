// Package pemfile reads PEM as editors, shells and secret stores save it.
package pemfile

import (
	"bytes"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxSize has room for a bundle of every public root.
const maxSize = 1 << 20

// Read returns the text as encoding/pem needs it: in UTF-8 with no byte-order
// mark, and with each line bare and ended by LF.
func Read(file io.Reader) ([]byte, error) {
	decoded, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(decoded) > maxSize {
		return nil, fmt.Errorf("it is larger than the limit of %d bytes", maxSize)
	}
	var text bytes.Buffer
	for line := range strings.FieldsFuncSeq(string(decoded), func(r rune) bool { return r == '\n' || r == '\r' }) {
		if line = strings.TrimSpace(line); line != "" {
			text.WriteString(line + "\n")
		}
	}
	if block, _ := pem.Decode(text.Bytes()); block == nil {
		return nil, errors.New("it holds no whole PEM block, from a -----BEGIN line to an -----END line, in UTF-8")
	}
	return text.Bytes(), nil
}
