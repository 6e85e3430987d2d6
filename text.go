package fayid

import (
	"encoding/base32"
	"encoding/hex"
	"strings"
)

const bodyAlphabet = "abcdefghijklmnopqrstuvwxyz234567"

var bodyEncoding = base32.NewEncoding(bodyAlphabet).WithPadding(base32.NoPadding)

// An alphabet gives each of its characters' value plus 1, and 0 for all others.
// A table, since a branch on random text is mispredicted.
type alphabet [256]byte

func newAlphabet(characters string) (a alphabet) {
	for i := range len(characters) {
		a[characters[i]] = byte(i + 1)
	}
	return a
}

var (
	bodyDigits = newAlphabet(bodyAlphabet)
	hexDigits  = newAlphabet("0123456789abcdef")
	foldedText = newAlphabet(bodyAlphabet + "0189_-")
)

// span returns the length of the start of s that is in a.
func span[T string | []byte](a *alphabet, s T) (n int) {
	for n < len(s) && a[s[n]] != 0 {
		n++
	}
	return n
}

// fold lowers ASCII only: Unicode folding would turn the Kelvin sign into a k.
func fold(s string) (string, error) {
	if s == "" {
		return "", ErrMalformed.With("the identifier is empty")
	}
	if span(&foldedText, s) == len(s) {
		return s, nil
	}
	for i := range len(s) {
		switch c := s[i]; {
		case c == ' ' || '\t' <= c && c <= '\r':
			return "", ErrMalformed.With("whitespace at position %d", i+1)
		case c == '=':
			return "", ErrMalformed.With("padding at position %d", i+1)
		case c < ' ' || c > '~':
			return "", ErrMalformed.With("a foreign character at position %d", i+1)
		}
	}
	return strings.ToLower(s), nil
}

func decodeBody(dst []byte, body string) error {
	if n := span(&bodyDigits, body); n < len(body) {
		return ErrMalformed.With("a foreign character at position %d after the prefix: only a-z and 2-7 may follow it", n+1)
	}
	if want := bodyEncoding.EncodedLen(len(dst)); len(body) != want {
		return ErrMalformed.With("wrong length: %d characters after the prefix, expected %d", len(body), want)
	}
	spare := len(body)*5 - len(dst)*8
	if (bodyDigits[body[len(body)-1]]-1)&(1<<spare-1) != 0 {
		return ErrMalformed.With("non-zero spare bits in the last character")
	}
	_, err := bodyEncoding.Decode(dst, []byte(body))
	return err
}

func decodeHex(dst, text []byte) error {
	if span(&hexDigits, text) < len(text) {
		return ErrInvalidRequest.With("not lowercase hex")
	}
	if len(text) != 2*len(dst) {
		return ErrInvalidRequest.With("%d hex digits, expected %d", len(text), 2*len(dst))
	}
	_, err := hex.Decode(dst, text)
	return err
}
