package fayid

import "crypto/ed25519"

// A ScopeMode says which resources a grant covers.
type ScopeMode string

// The scope modes. ScopePrefix is for http and https, and matches whole path
// segments: /app covers /app/read and not /application.
const (
	ScopeExact  ScopeMode = "EXACT"
	ScopePrefix ScopeMode = "PREFIX"
)

// A SourceKind is the sort of credential that a source checks.
type SourceKind string

// The kinds of source.
const (
	SourcePassword      SourceKind = "PASSWORD"
	SourceAccessToken   SourceKind = "ACCESS_TOKEN"
	SourceAuthorization SourceKind = "AUTHORIZATION"
	SourceCertificate   SourceKind = "CERTIFICATE"
)

// A TrustLevel says how much a kind of source proves.
type TrustLevel string

// The trust levels.
const (
	TrustLow    TrustLevel = "LOW"
	TrustMedium TrustLevel = "MEDIUM"
	TrustHigh   TrustLevel = "HIGH"
)

// A GrantState is where a grant stands. It leaves GrantActive once, for good.
type GrantState string

// The states of a grant.
const (
	GrantActive  GrantState = "ACTIVE"
	GrantExpired GrantState = "EXPIRED"
	GrantRevoked GrantState = "REVOKED"
)

// GrantTerms are the part of a grant that never changes, and is signed.
type GrantTerms struct {
	Version              string     `json:"version"`
	GrantID              GrantID    `json:"grantId"`
	TargetRef            ID         `json:"targetRef"`
	LegacySubjectRef     string     `json:"legacySubjectRef"`
	LegacySourceKind     SourceKind `json:"legacySourceKind"`
	LegacyTrustLevel     TrustLevel `json:"legacyTrustLevel"`
	ResourceRef          string     `json:"resourceRef"`
	ScopeMode            ScopeMode  `json:"scopeMode"`
	IssuedAtSec          int64      `json:"issuedAtSec"`
	ExpiresAtSec         int64      `json:"expiresAtSec"`
	InitialStatusVersion uint64     `json:"initialStatusVersion"`
}

// A Grant gives its bearer access to one resource for a short time.
type Grant struct {
	GrantTerms
	Signature       Signature  `json:"signatureHex"`
	IssuerPublicKey PublicKey  `json:"issuerPublicKeyHex"`
	StatusVersion   uint64     `json:"statusVersion"`
	State           GrantState `json:"state"`
}

// Sign returns issuer's signature of the terms.
func (t GrantTerms) Sign(issuer Key) (Signature, error) { return signCanonical(issuer, t) }

// SignedBy reports whether issuer, a cluster's [Info.GrantKey], signed these
// terms. Only the cluster can say whether the grant still holds.
func (g Grant) SignedBy(issuer PublicKey) bool {
	return g.IssuerPublicKey == issuer && verifyCanonical(issuer, g.GrantTerms, g.Signature)
}

// ReceiptTerms are the signed part of a receipt.
type ReceiptTerms struct {
	Version              string    `json:"version"`
	ReceiptID            string    `json:"receiptId"`
	GrantID              GrantID   `json:"grantId"`
	RequestedResourceRef string    `json:"requestedResourceRef"`
	ScopeMode            ScopeMode `json:"scopeMode"`
	VerifiedAtSec        int64     `json:"verifiedAtSec"`
	StatusVersion        uint64    `json:"statusVersion"`
	VerifierPublicKey    PublicKey `json:"verifierPublicKeyHex"`
}

// A Receipt is a cluster's signed word that a grant held at one moment.
type Receipt struct {
	ReceiptTerms
	Signature Signature `json:"signatureHex"`
}

// Sign returns verifier's signature of the terms.
func (t ReceiptTerms) Sign(verifier Key) (Signature, error) { return signCanonical(verifier, t) }

// SignedBy reports, offline, whether verifier, a cluster's [Info.GrantKey],
// signed this receipt.
func (r Receipt) SignedBy(verifier PublicKey) bool {
	return r.VerifierPublicKey == verifier && verifyCanonical(verifier, r.ReceiptTerms, r.Signature)
}

func signCanonical[T any](key Key, terms T) (Signature, error) {
	message, err := canonical(terms)
	if err != nil {
		return Signature{}, err
	}
	return key.sign(message), nil
}

func verifyCanonical[T any](key PublicKey, terms T, signature Signature) bool {
	message, err := canonical(terms)
	return err == nil && ed25519.Verify(key[:], message, signature[:])
}
