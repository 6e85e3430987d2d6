package fayid

import (
	"encoding/base32"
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
	if decodeDigits(dst, body, &bodyDigits, 5) {
		return nil
	}
	if n := span(&bodyDigits, body); n < len(body) {
		return ErrMalformed.With("a foreign character at position %d after the prefix: only a-z and 2-7 may follow it", n+1)
	}
	if want := bodyEncoding.EncodedLen(len(dst)); len(body) != want {
		return ErrMalformed.With("wrong length: %d characters after the prefix, expected %d", len(body), want)
	}
	return ErrMalformed.With("non-zero spare bits in the last character")
}

func decodeHex(dst, text []byte) error {
	if decodeDigits(dst, text, &hexDigits, 4) {
		return nil
	}
	if span(&hexDigits, text) < len(text) {
		return ErrInvalidRequest.With("not lowercase hex")
	}
	return ErrInvalidRequest.With("%d hex digits, expected %d", len(text), 2*len(dst))
}

// decodeDigits fills dst from digits of so many bits, and reports whether text
// is the one encoding of that. If it is not, dst is zero. The standard decoders
// accept several, so they would need a pass before theirs.
func decodeDigits[T string | []byte](dst []byte, text T, digits *alphabet, width int) bool {
	if len(text) != (8*len(dst)+width-1)/width {
		clear(dst)
		return false
	}
	var bits, seen uint
	held, n := 0, 0
	for i := range len(text) {
		digit := uint(digits[text[i]]) - 1
		bits, seen = bits<<(width&7)|digit, seen|digit
		if held += width; held >= 8 {
			held -= 8
			dst[n] = byte(bits >> (held & 7))
			n++
		}
	}
	if seen>>width != 0 || bits&(1<<held-1) != 0 {
		clear(dst)
		return false
	}
	return true
}
