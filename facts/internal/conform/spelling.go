package conform

import "github.com/nandad/nandad/facts/internal/jsontree"

// maxKey is longer than any spelling of a known key.
const maxKey = 48

// fold appends what all spellings of a key share: inputModes, input_modes and
// "Input Modes" give the same. A leading mark stays, as _id is not id.
func fold(dst []byte, key string) []byte {
	for i, c := range []byte(key) {
		switch {
		case 'A' <= c && c <= 'Z':
			dst = append(dst, c-'A'+'a')
		case c != ' ' && (i == 0 || c != '_' && c != '-'):
			dst = append(dst, c)
		}
	}
	return dst
}

// spelled matches the members whose key is any spelling of key.
func spelled(key string) func(jsontree.Member) bool {
	return func(m jsontree.Member) bool {
		var a, b [maxKey]byte
		// Keys that start with different letters, as most do, need no folding.
		if m.Key == "" || m.Key[0] != ' ' && m.Key[0]|0x20 != key[0]|0x20 {
			return false
		}
		return string(fold(a[:0], m.Key)) == string(fold(b[:0], key))
	}
}

// SameKey reports whether two keys are spellings of one.
func SameKey(a, b string) bool { return b != "" && spelled(b)(jsontree.Member{Key: a}) }

// Spellings counts the members of object that have any spelling of key.
func Spellings(object *jsontree.Value, key string) (count int) {
	for _, m := range object.Members() {
		if SameKey(m.Key, key) {
			count++
		}
	}
	return count
}

// Find returns a member of object that is not blank, under any spelling of key.
func Find(object *jsontree.Value, key string) *jsontree.Value {
	match := spelled(key)
	for _, m := range object.Members() {
		if match(m) && !m.Value.Blank() {
			return m.Value
		}
	}
	return nil
}

// Take removes every spelling of key from object and returns their value.
func (r *Report) Take(object *jsontree.Value, key string) *jsontree.Value {
	var value *jsontree.Value
	for _, m := range object.Extract(spelled(key)) {
		value = r.Agree(value, m.Value)
	}
	return value
}

// Agree returns the value of a field that was given twice. Like a duplicate
// key, two values that differ are refused.
func (r *Report) Agree(first, second *jsontree.Value) *jsontree.Value {
	if first.Blank() {
		return second
	}
	if !second.Blank() && !first.Equal(second) {
		r.Fail(second, "is the same field as %s but has another value", first.Path())
	}
	return first
}
