package fayid

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// A Nonce makes a request unique. Its text is lowercase hex.
type Nonce [16]byte

// NewNonce returns a random nonce.
func NewNonce() (n Nonce) {
	rand.Read(n[:])
	return n
}

// MarshalText implements [encoding.TextMarshaler].
func (n Nonce) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, n[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Nonce) UnmarshalText(text []byte) error { return decodeHex(n[:], text) }

// A Request is a change or a private query, ready to be signed.
type Request struct {
	Audience     ClusterID
	Nonce        Nonce
	ExpiresAtSec int64 // in the future, by 300 s at most
	Params       Params
}

// A SignedRequest is the body of POST /v1/intents/{intent}. Sending it again
// before it expires changes nothing and gets the first outcome. It holds the
// signer's public key and perhaps a password, so it prints redacted.
type SignedRequest struct {
	intent Intent
	body   func() []byte // a func for the reason given at Key
}

// Sign signs r. newKey is the key that r.Params registers, whose holder must
// sign too; it is the zero Key where the parameters name none.
func (r Request) Sign(signer, newKey Key) (SignedRequest, error) {
	if signer.IsZero() || r.Params == nil {
		return SignedRequest{}, ErrInvalidRequest.With("a request needs a signer and parameters")
	}
	message, err := canonical(struct {
		Version      string    `json:"version"`
		Audience     ClusterID `json:"audience"`
		Intent       Intent    `json:"intent"`
		SignerKey    PublicKey `json:"signerKeyHex"`
		Nonce        Nonce     `json:"nonceHex"`
		ExpiresAtSec int64     `json:"expiresAtSec"`
		Params       Params    `json:"params"`
	}{Version, r.Audience, r.Params.Intent(), signer.Public(), r.Nonce, r.ExpiresAtSec, r.Params})
	if err != nil {
		return SignedRequest{}, ErrInvalidRequest.With("the parameters hold text that is not UTF-8")
	}
	body := fmt.Appendf(nil, `{"request":%s,"signatureHex":"%x"`, message, [64]byte(signer.sign(message)))
	if !newKey.IsZero() {
		body = fmt.Appendf(body, `,"keySignatureHex":"%x"`, [64]byte(newKey.sign(message)))
	}
	body = append(body, '}')
	return SignedRequest{r.Params.Intent(), func() []byte { return body }}, nil
}

// Intent returns the last segment of the route that takes s.
func (s SignedRequest) Intent() Intent { return s.intent }

// Body returns the JSON to send. The caller must not change it.
func (s SignedRequest) Body() []byte {
	if s.body == nil {
		return nil
	}
	return s.body()
}

// Format prints the intent alone, whatever the verb.
func (s SignedRequest) Format(f fmt.State, _ rune) { redact(f, string(s.intent)+" ") }

// canonical returns the RFC 8785 form of v.
func canonical[T any](v T) ([]byte, error) {
	b, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	value := jsontext.Value(b)
	err = value.Canonicalize()
	return value, err
}
