package fayid

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
)

// A Kind says what an [ID] names.
type Kind string

// The kinds of entity. A Human is only ever named by its opaque reference.
const (
	KindHuman Kind = "HUMAN_ID"
	KindIFay  Kind = "IFAY_ID"
	KindCoFay Kind = "COFAY_ID"
	KindOrg   Kind = "ORGANIZATION_ID"
)

// An ID is a public identifier: an iFay, a coFay, an Organization, or a
// Human's opaque reference. IDs are comparable, and the zero ID names nothing.
type ID struct {
	binary string // a tag from idForms, then the body's bytes
}

const (
	tagHuman = 1 + iota
	tagIFay
	tagCoFay
	tagOrg
)

var idForms = [...]struct {
	kind   Kind
	prefix string
}{
	tagHuman: {KindHuman, "gmcref_"},
	tagIFay:  {KindIFay, "ifay_"},
	tagCoFay: {KindCoFay, "cofay_"},
	tagOrg:   {KindOrg, "org_"},
}

const maxOrgName = 60

// ParseID reads an identifier. It folds ASCII case and repairs nothing. Its
// error is [ErrMalformed], and never repeats the input.
func ParseID(s string) (ID, error) {
	if id, ok := parseCanonical(s); ok {
		return id, nil
	}
	s, err := fold(s)
	if err != nil {
		return ID{}, err
	}
	for tag := byte(tagHuman); tag <= tagOrg; tag++ {
		body, ok := strings.CutPrefix(s, idForms[tag].prefix)
		if !ok {
			continue
		}
		if tag == tagOrg {
			if err := checkOrgName(body); err != nil {
				return ID{}, err
			}
			return ID{string(rune(tag)) + body}, nil
		}
		raw := [1 + sha256.Size]byte{tag}
		if err := decodeBody(raw[1:], body); err != nil {
			return ID{}, err
		}
		return ID{string(raw[:])}, nil
	}
	if strings.HasPrefix(s, humanPrefix) {
		return ID{}, ErrMalformed.With("this prefix marks a Human ID, which is private and never sent; a person is named by their gmcref_")
	}
	return ID{}, ErrMalformed.With("unknown prefix: expected ifay_, cofay_, org_ or gmcref_")
}

// parseCanonical reads what String gives for all but Organizations, in one pass.
func parseCanonical[T string | []byte](text T) (ID, bool) {
	for tag := byte(tagHuman); tag < tagOrg; tag++ {
		prefix := idForms[tag].prefix
		if len(text) < len(prefix) || string(text[:len(prefix)]) != prefix {
			continue
		}
		raw := [1 + sha256.Size]byte{tag}
		if decodeDigits(raw[1:], text[len(prefix):], &bodyDigits, 5) {
			return ID{string(raw[:])}, true
		}
	}
	return ID{}, false
}

func hashID(tag byte, key PublicKey) ID {
	sum := sha256.Sum256(key[:])
	return ID{string(rune(tag)) + string(sum[:])}
}

// Kind returns what id names, or "" for the zero ID.
func (id ID) Kind() Kind {
	if id.IsZero() {
		return ""
	}
	return idForms[id.binary[0]].kind
}

// IsZero reports whether id names nothing.
func (id ID) IsZero() bool { return id.binary == "" }

// String returns the lowercase text of id.
func (id ID) String() string { return string(id.appendText(make([]byte, 0, 64))) }

// Hash returns the form in which the revocation feed names id.
func (id ID) Hash() IDHash { return sha256.Sum256(id.appendText(make([]byte, 0, 64))) }

func (id ID) appendText(b []byte) []byte {
	if id.IsZero() {
		return b
	}
	tag, body := id.binary[0], id.binary[1:]
	b = append(b, idForms[tag].prefix...)
	if tag == tagOrg {
		return append(b, body...)
	}
	return bodyEncoding.AppendEncode(b, []byte(body))
}

// AppendText implements [encoding.TextAppender].
func (id ID) AppendText(b []byte) ([]byte, error) { return id.appendText(b), nil }

// MarshalText implements [encoding.TextMarshaler].
func (id ID) MarshalText() ([]byte, error) { return id.appendText(nil), nil }

// UnmarshalText implements [encoding.TextUnmarshaler] with [ParseID].
func (id *ID) UnmarshalText(text []byte) (err error) {
	var ok bool
	if *id, ok = parseCanonical(text); !ok {
		*id, err = ParseID(string(text))
	}
	return err
}

// AppendBinary implements [encoding.BinaryAppender]. The form is compact and
// stable: one byte for the kind, then the body's bytes. The zero ID is empty.
func (id ID) AppendBinary(b []byte) ([]byte, error) { return append(b, id.binary...), nil }

// MarshalBinary implements [encoding.BinaryMarshaler], which gob needs.
func (id ID) MarshalBinary() ([]byte, error) { return id.AppendBinary(nil) }

// UnmarshalBinary implements [encoding.BinaryUnmarshaler].
func (id *ID) UnmarshalBinary(b []byte) error {
	switch {
	case len(b) == 0:
	case b[0] == tagOrg:
		if err := checkOrgName(string(b[1:])); err != nil {
			return err
		}
	case b[0] < tagHuman || b[0] > tagOrg || len(b) != 1+sha256.Size:
		return ErrMalformed.With("not the binary form of an identifier")
	}
	id.binary = string(b)
	return nil
}

// An IDHash is the SHA-256 of an identifier's text. Only someone who knows the
// identifier can match it.
type IDHash [sha256.Size]byte

// String returns the hash in hex.
func (h IDHash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (h IDHash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *IDHash) UnmarshalText(text []byte) error { return decodeHex(h[:], text) }

// A ClusterID names one cluster. Signed requests and feed cursors carry it, so
// that neither is of use anywhere else. A restored cluster has a new one.
type ClusterID string

func checkOrgName(name string) error {
	for i := range len(name) {
		if c := name[i]; (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '-' {
			return ErrMalformed.With("a foreign character at position %d after org_: only a-z, 0-9 and - may follow it", i+1)
		}
	}
	if name == "" || len(name) > maxOrgName {
		return ErrMalformed.With("wrong length: %d characters after org_, expected 1 to %d", len(name), maxOrgName)
	}
	return nil
}
