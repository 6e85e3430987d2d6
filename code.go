package fayid

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
)

const (
	dynamicPrefix      = "dyn_"
	verificationPrefix = "vrf_"
	grantPrefix        = "grt_"
	redacted           = "[redacted]"
)

// A DynamicCode stands for its subject for a few minutes. Like the other
// bearer secrets it travels in JSON, but fmt and slog print it redacted.
type DynamicCode [20]byte

// A VerificationCode proves that its bearer speaks for a coFay.
type VerificationCode [20]byte

// A GrantID is the bearer secret of a [Grant].
type GrantID [20]byte

// ParseDynamicCode reads a dyn_ code, by the rules of [ParseID].
func ParseDynamicCode(s string) (c DynamicCode, err error) {
	err = parseCode(c[:], dynamicPrefix, s)
	return c, err
}

// ParseVerificationCode reads a vrf_ code, by the rules of [ParseID].
func ParseVerificationCode(s string) (c VerificationCode, err error) {
	err = parseCode(c[:], verificationPrefix, s)
	return c, err
}

// ParseGrantID reads a grt_ secret, by the rules of [ParseID].
func ParseGrantID(s string) (c GrantID, err error) {
	err = parseCode(c[:], grantPrefix, s)
	return c, err
}

func parseCode(dst []byte, prefix, s string) error {
	s, err := fold(s)
	if err != nil {
		return err
	}
	body, ok := strings.CutPrefix(s, prefix)
	if !ok {
		return ErrMalformed.With("unknown prefix: expected %s", prefix)
	}
	return decodeBody(dst, body)
}

func redact(f fmt.State, prefix string) { _, _ = io.WriteString(f, prefix+redacted) }

// Reveal returns the code's text.
func (c DynamicCode) Reveal() string { return dynamicPrefix + bodyEncoding.EncodeToString(c[:]) }

// Format prints a placeholder, whatever the verb.
func (DynamicCode) Format(f fmt.State, _ rune) { redact(f, dynamicPrefix) }

// LogValue logs a placeholder.
func (DynamicCode) LogValue() slog.Value { return slog.StringValue(dynamicPrefix + redacted) }

// MarshalText returns the code's text.
func (c DynamicCode) MarshalText() ([]byte, error) { return []byte(c.Reveal()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *DynamicCode) UnmarshalText(b []byte) error { return parseCode(c[:], dynamicPrefix, string(b)) }

// Reveal returns the code's text.
func (c VerificationCode) Reveal() string {
	return verificationPrefix + bodyEncoding.EncodeToString(c[:])
}

// Format prints a placeholder, whatever the verb.
func (VerificationCode) Format(f fmt.State, _ rune) { redact(f, verificationPrefix) }

// LogValue logs a placeholder.
func (VerificationCode) LogValue() slog.Value { return slog.StringValue(verificationPrefix + redacted) }

// MarshalText returns the code's text.
func (c VerificationCode) MarshalText() ([]byte, error) { return []byte(c.Reveal()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *VerificationCode) UnmarshalText(b []byte) error {
	return parseCode(c[:], verificationPrefix, string(b))
}

// Reveal returns the secret's text.
func (c GrantID) Reveal() string { return grantPrefix + bodyEncoding.EncodeToString(c[:]) }

// Format prints a placeholder, whatever the verb.
func (GrantID) Format(f fmt.State, _ rune) { redact(f, grantPrefix) }

// LogValue logs a placeholder.
func (GrantID) LogValue() slog.Value { return slog.StringValue(grantPrefix + redacted) }

// MarshalText returns the secret's text.
func (c GrantID) MarshalText() ([]byte, error) { return []byte(c.Reveal()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *GrantID) UnmarshalText(b []byte) error { return parseCode(c[:], grantPrefix, string(b)) }
