// Package sse reads server-sent events (HTML Living Standard §9.2.6) whose
// lines end in LF or CRLF.
package sse

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
)

// MaxEvent is the most bytes in a line, or in an event's data.
const MaxEvent = 64 << 10

// A Reader reads one stream.
type Reader struct {
	lines *bufio.Scanner
	data  []byte
}

// NewReader returns a reader of stream.
func NewReader(stream io.Reader) *Reader {
	lines := bufio.NewScanner(stream)
	lines.Buffer(nil, MaxEvent)
	return &Reader{lines: lines}
}

// Next returns the data of the next event, which is valid until the next call.
// At the end it returns io.EOF, and drops an event that was cut short.
func (r *Reader) Next() ([]byte, error) {
	r.data = r.data[:0]
	for r.lines.Scan() {
		line := r.lines.Bytes()
		if len(line) == 0 && len(r.data) > 0 {
			return r.data[:len(r.data)-1], nil
		}
		if field, value, _ := bytes.Cut(line, []byte(":")); string(field) == "data" {
			r.data = append(append(r.data, bytes.TrimPrefix(value, []byte(" "))...), '\n')
		}
		if len(r.data) > MaxEvent {
			return nil, fmt.Errorf("an event is larger than %d bytes", MaxEvent)
		}
	}
	return nil, cmp.Or(r.lines.Err(), io.EOF)
}
