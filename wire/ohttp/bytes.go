package ohttp

import "encoding/binary"

// A reader that has run short gives zeros from then on, so that a parser need
// check only once.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.rest, r.short = nil, true
		return nil
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) number(size uint64) (n uint64) {
	for _, b := range r.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (r *reader) uint16() uint16 { return uint16(r.number(2)) }

// varint reads QUIC's (RFC 9000 §16), which need not be as short as it can be.
func (r *reader) varint() uint64 {
	first := r.number(1)
	more := uint64(1)<<(first>>6) - 1
	return first&0x3f<<(8*more) | r.number(more)
}

func (r *reader) prefixed() []byte { return r.take(r.varint()) }

func appendVarint(b []byte, n int) []byte {
	switch {
	case n < 1<<6:
		return append(b, byte(n))
	case n < 1<<14:
		return binary.BigEndian.AppendUint16(b, 1<<14|uint16(n))
	case n < 1<<30:
		return binary.BigEndian.AppendUint32(b, 2<<30|uint32(n))
	}
	return binary.BigEndian.AppendUint64(b, 3<<62|uint64(n))
}

func appendPrefixed[T string | []byte](b []byte, content T) []byte {
	return append(appendVarint(b, len(content)), content...)
}

func appendUint16s(b []byte, numbers ...uint16) []byte {
	for _, n := range numbers {
		b = binary.BigEndian.AppendUint16(b, n)
	}
	return b
}
