package fayid_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/fayid/fayid"
)

const (
	body     = "gfcswxtced5q3b3qpij6viryerps3oltmezljzpqda2wpdtnoqra"
	codeBody = "gfcswxtced5q3b3qpij6viryerps3olt"
)

var wellFormed = map[string]fayid.Kind{
	"ifay_" + body: fayid.KindIFay, "CoFay_" + strings.ToUpper(body): fayid.KindCoFay, "gmcref_" + body: fayid.KindHuman,
	"org_-": fayid.KindOrg, "ORG_Acme-01": fayid.KindOrg, "org_" + strings.Repeat("z", 60): fayid.KindOrg,
}

// malformed gives the cause that each error must name.
var malformed = map[string]string{
	"":                               "empty",
	" ifay_" + body:                  "whitespace at position 1",
	"ifay_" + body + "\n":            "whitespace at position 58",
	"org_ac\tme":                     "whitespace",
	"ifay_" + body + "====":          "padding",
	"ifay_" + body[:51] + "1":        "foreign character at position 52",
	"ifay_\u212a" + body[1:]:         "foreign character", // the Kelvin sign, which Unicode folds to k
	"\ufeffifay_" + body:             "foreign character",
	"org_ac_me":                      "foreign character",
	"org_acme\x00":                   "foreign character",
	"ifay_" + body[:51]:              "wrong length",
	"cofay_" + body + "a":            "wrong length",
	"ifay_":                          "wrong length",
	"org_":                           "wrong length",
	"org_" + strings.Repeat("z", 61): "wrong length",
	"ifay_" + body[:51] + "b":        "spare bits",
	"ifay_" + body[:51] + "i":        "spare bits",
	body:                             "unknown prefix",
	"ifay-" + body:                   "unknown prefix",
	"dyn_" + codeBody:                "unknown prefix",
	"hid_" + body:                    "private",
}

func TestParseID(t *testing.T) {
	for text, kind := range wellFormed {
		if id, err := fayid.ParseID(text); err != nil || id.Kind() != kind || id.String() != strings.ToLower(text) {
			t.Errorf("%q: %s %v, %v", text, id.Kind(), id, err)
		}
	}
	for text, cause := range malformed {
		id, err := fayid.ParseID(text)
		if !id.IsZero() || !errors.Is(err, fayid.ErrMalformed) || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), body[4:12]) {
			t.Errorf("%q: %v, want %q and no echo", text, err, cause)
		}
	}
}

func TestParseCodes(t *testing.T) {
	for prefix, parse := range map[string]func(string) (string, error){
		"dyn_": func(s string) (string, error) { c, err := fayid.ParseDynamicCode(s); return c.Reveal(), err },
		"vrf_": func(s string) (string, error) { c, err := fayid.ParseVerificationCode(s); return c.Reveal(), err },
		"grt_": func(s string) (string, error) { c, err := fayid.ParseGrantID(s); return c.Reveal(), err },
	} {
		if got, err := parse(strings.ToUpper(prefix + codeBody)); err != nil || got != prefix+codeBody {
			t.Errorf("%s: %s, %v", prefix, got, err)
		}
		for text, cause := range map[string]string{
			"hid_" + codeBody: "expected " + prefix, prefix + codeBody[1:]: "wrong length", prefix + body: "wrong length",
			prefix + codeBody + " ": "whitespace", prefix + "0" + codeBody[1:]: "foreign character",
		} {
			if _, err := parse(text); !errors.Is(err, fayid.ErrMalformed) || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), body[4:12]) {
				t.Errorf("%q: %v, want %q and no echo", text, err, cause)
			}
		}
	}
}

func TestHexIsLowercaseAndExact(t *testing.T) {
	for _, text := range []string{"", strings.Repeat("AB", 16), strings.Repeat("ab", 15), strings.Repeat("ab", 17), "0x" + strings.Repeat("ab", 15)} {
		if err := new(fayid.Nonce).UnmarshalText([]byte(text)); !errors.Is(err, fayid.ErrInvalidRequest) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

// FuzzParseID checks that an identifier has one text, case aside, and one binary form.
func FuzzParseID(f *testing.F) {
	for text := range wellFormed {
		f.Add(text)
	}
	for text := range malformed {
		f.Add(text)
	}
	f.Add("\x04acme")
	f.Fuzz(func(t *testing.T, text string) {
		var id, back fayid.ID
		if id.UnmarshalBinary([]byte(text)) == nil && text != "" && must(fayid.ParseID(id.String())) != id {
			t.Errorf("binary %q does not survive as text", text)
		}
		if code, err := fayid.ParseDynamicCode(text); err == nil && code.Reveal() != strings.ToLower(text) {
			t.Errorf("%q was repaired to %s", text, code.Reveal())
		}
		id, err := fayid.ParseID(text)
		if err != nil {
			if !errors.Is(err, fayid.ErrMalformed) {
				t.Errorf("%q: %v", text, err)
			}
			return
		}
		if id.String() != strings.ToLower(text) || len(id.String()) != len(text) || back.UnmarshalBinary(must(id.MarshalBinary())) != nil || back != id {
			t.Errorf("%q became %v, and then %v", text, id, back)
		}
	})
}
