package agentfile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// comment starts a line that people add to JSON, although JSON has none.
const comment = "//"

// A jsonReader reads objects that follow one another or sit in an array.
//
// It finds their bounds itself, because json.Decoder cannot count lines, limit
// a value's size or notice a repeated key. encoding/json checks the syntax.
type jsonReader struct {
	text      *bufio.Reader
	options   Options
	line      int
	arrayLine int // where the open array began, or 0

	object []byte
	cuts   []int // offsets in object of its own braces, colons and commas
}

func newJSONReader(text *bufio.Reader, options Options) Reader {
	return &jsonReader{text: text, options: options, line: 1}
}

func (r *jsonReader) Read() (Row, error) {
	if err := r.skipToObject(); err != nil {
		return Row{}, err
	}
	row := Row{Line: r.line}
	if err := r.readObject(); err != nil {
		return Row{}, err
	}
	row.Size = len(r.object)
	keys, values := r.members()
	matched, err := matchFields(keys, "key", r.options)
	if err == nil {
		err = toText(matched, values)
	}
	if err == nil {
		row.Write, err = makeWrite(matched, values)
	}
	if err != nil {
		return Row{}, &Error{row.Line, err}
	}
	return row, nil
}

// skipToObject consumes text up to and including an object's opening brace.
// A spare or missing comma between objects changes no meaning, so both pass.
func (r *jsonReader) skipToObject() error {
	for {
		c, _, err := r.text.ReadRune()
		switch {
		case errors.Is(err, io.EOF) && r.arrayLine != 0:
			return &Error{r.arrayLine, errors.New("the array that starts here has no closing ]: the file may be cut short")}
		case err != nil:
			return err
		case c == '{':
			return nil
		case c == '\n':
			r.line++
		case c == '[' && r.arrayLine == 0:
			r.arrayLine = r.line
		case c == ']' && r.arrayLine != 0:
			r.arrayLine = 0
		case c == ',' || isPadding(c):
		default:
			if err := r.skipComment(c); err != nil {
				return err
			}
		}
	}
}

// skipComment consumes the line that first began, and fails unless it is a
// comment or a code fence.
func (r *jsonReader) skipComment(first rune) error {
	rest, err := r.text.ReadSlice('\n')
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull) {
		return err
	}
	line := trim(string(first) + string(rest))
	isFence := strings.HasPrefix(line, codeFence) && !strings.Contains(line, "{")
	if errors.Is(err, bufio.ErrBufferFull) || !isFence && !strings.HasPrefix(line, comment) {
		return &Error{r.line, fmt.Errorf("want an agent as a JSON object, not %s", quote(line))}
	}
	r.line++
	return nil
}

// readObject fills object and cuts with the object whose brace was just read.
func (r *jsonReader) readObject() error {
	start := r.line
	r.object, r.cuts = append(r.object[:0], '{'), append(r.cuts[:0], 0)
	inString, escaped := false, false
	for depth := 1; depth > 0 && len(r.object) <= MaxRow; {
		c, err := r.text.ReadByte()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		if depth == 1 && !inString && (c == ':' || c == ',' || c == '}') {
			r.cuts = append(r.cuts, len(r.object))
		}
		r.object = append(r.object, c)
		switch {
		case c == '\n':
			r.line++
		case escaped:
			escaped = false
		case inString:
			inString, escaped = c != '"', c == '\\'
		case c == '"':
			inString = true
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
	}
	if len(r.object) <= MaxRow && json.Valid(r.object) {
		return nil
	}
	return &Error{start, r.objectFault(start)}
}

// objectFault says what is wrong with an object that began on line start.
func (r *jsonReader) objectFault(start int) error {
	var value json.RawMessage
	err := json.NewDecoder(bytes.NewReader(r.object)).Decode(&value)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		before := r.object[:max(syntax.Offset-1, 0)]
		if line := start + bytes.Count(before, []byte("\n")); line != start {
			return fmt.Errorf("the object that starts here is not valid JSON on line %d: %w", line, err)
		}
		return fmt.Errorf("not valid JSON: %w", err)
	}
	if len(r.object) > MaxRow {
		return errRowTooLong
	}
	return errors.New("the object that starts here has no closing }: the file may be cut short")
}

// members returns a valid object's keys, decoded, and its values, as JSON.
func (r *jsonReader) members() (keys, values []string) {
	object := string(r.object)
	for cuts := r.cuts; len(cuts) > 2; cuts = cuts[2:] {
		keys = append(keys, unquote(strings.TrimSpace(object[cuts[0]+1:cuts[1]])))
		values = append(values, strings.TrimSpace(object[cuts[1]+1:cuts[2]]))
	}
	return keys, values
}

// toText replaces each JSON value that will be stored by the text of a cell.
func toText(matched []*field, values []string) error {
	for i, value := range values {
		switch f := matched[i]; {
		case f == privateField && (value == "true" || value == "false"):
		case f == nil || f.set == nil && f != privateField || value == "null":
			values[i] = ""
		case value[0] == '"':
			values[i] = unquote(value)
		case strings.ContainsAny(value[:1], "{[tf"):
			return fmt.Errorf("%s: want a string or a number, not %s", f.key, quote(value))
		}
	}
	return nil
}

// unquote decodes a JSON string that is known to be valid.
func unquote(quoted string) string {
	if !strings.Contains(quoted, `\`) {
		return quoted[1 : len(quoted)-1]
	}
	var s string
	_ = json.Unmarshal([]byte(quoted), &s)
	return s
}
