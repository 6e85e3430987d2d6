package fayid

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"testing"
)

func TestDigitsAreDecodedAsTheStandardLibraryEncodesThem(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for width, form := range map[int]struct {
		digits *alphabet
		encode func([]byte) string
	}{4: {&hexDigits, hex.EncodeToString}, 5: {&bodyDigits, bodyEncoding.EncodeToString}} {
		for _, size := range []int{1, 2, 3, 4, 16, 20, 32, 64} {
			want, got := make([]byte, size), make([]byte, size)
			_, _ = random.Read(want)
			text := form.encode(want)
			if !decodeDigits(got, text, form.digits, width) || !bytes.Equal(got, want) {
				t.Fatalf("%s gives %x, want %x", text, got, want)
			}
			others := []string{"", text[1:], text + "a"}
			for at := range len(text) {
				for c := range 256 {
					others = append(others, text[:at]+string([]byte{byte(c)})+text[at+1:])
				}
			}
			for _, other := range others {
				ok := decodeDigits(got, other, form.digits, width)
				if ok && form.encode(got) != other || !ok && !bytes.Equal(got, make([]byte, size)) {
					t.Fatalf("%q gives %x, %t", other, got, ok)
				}
			}
		}
	}
}
