package record

import (
	"encoding/binary"
	"slices"
	"strings"
)

// A Face is the pointers that a public agent has within one view.
type Face struct {
	View                             string
	Facts, Private, Router, Endpoint Template
	Protocol                         string
	TTL                              uint32
}

func readFace(in *Reader) Face {
	return Face{
		View: in.Text(), Facts: Template(in.Text()), Private: Template(in.Text()), Router: Template(in.Text()),
		Endpoint: Template(in.Text()), Protocol: in.Text(), TTL: uint32(in.Number()),
	}
}

// AllFaces yields each face, in order of view, with its place.
func (r *Record) AllFaces(yield func(int, Face) bool) {
	for i, in := 0, NewReader(r.Faces); in.More(); i++ {
		if !yield(i, readFace(&in)) {
			return
		}
	}
}

// OwnFace returns the record's own pointers as a face for a view.
func (r *Record) OwnFace(view string) Face {
	return Face{view, r.Facts, r.Private, r.Router, r.Endpoint, r.Protocol, r.TTL}
}

// SetFace replaces a view's face, or with nil removes it.
func (r *Record) SetFace(view string, face *Face) {
	var faces []Face
	for _, f := range r.AllFaces {
		if f.View != view {
			faces = append(faces, f)
		}
	}
	if face != nil {
		faces = append(faces, *face)
	}
	slices.SortFunc(faces, func(a, b Face) int { return strings.Compare(a.View, b.View) })
	var b []byte
	for _, f := range faces {
		for _, s := range [...]string{f.View, string(f.Facts), string(f.Private), string(f.Router), string(f.Endpoint), f.Protocol} {
			b = append(binary.AppendUvarint(b, uint64(len(s))), s...)
		}
		b = binary.AppendUvarint(b, uint64(f.TTL))
	}
	r.Faces = string(b)
}

// Enter makes r the agent as a view sees it, without allocating. It reports
// whether that is by a face.
func (r *Record) Enter(view string) bool {
	for i, in := 0, NewReader(r.Faces); in.More(); i++ {
		if f := readFace(&in); f.View == view {
			r.wear(i, &f)
			return true
		}
	}
	return false
}

func (r *Record) wear(i int, f *Face) {
	r.Facts, r.Private, r.Router, r.Endpoint, r.Protocol, r.TTL = f.Facts, f.Private, f.Router, f.Endpoint, f.Protocol, f.TTL
	if r.Signature = ""; r.FaceSignatures != "" {
		r.Signature = r.FaceSignatures[i*signatureSize:][:signatureSize]
	}
}

// FacesSigned yields the signature of each face.
func (r *Record) FacesSigned(yield func(string) bool) {
	for rest := r.FaceSignatures; rest != "" && yield(rest[:signatureSize]); {
		rest = rest[signatureSize:]
	}
}

// LongestTTL is over the record and its faces.
func (r *Record) LongestTTL() uint32 {
	ttl := r.TTL
	for _, f := range r.AllFaces {
		ttl = max(ttl, f.TTL)
	}
	return ttl
}

// facesFit reports whether the faces can be read, and each is signed if r is.
func (r *Record) facesFit() bool {
	signed, in := 0, NewReader(r.Faces)
	for in.More() {
		if readFace(&in); r.Signature != "" {
			signed += signatureSize
		}
	}
	return !in.Failed() && len(r.FaceSignatures) == signed
}
