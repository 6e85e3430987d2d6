package sources

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
)

// keysLife bounds how long a key is trusted after its issuer has dropped it. A
// new key is fetched as soon as a token needs it.
const keysLife = 5 * time.Minute

// All are asymmetric, so that a published key can never serve as a secret.
var signingAlgorithms = []string{
	oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
}

// An oidcSource checks a JWT from an OpenID Connect provider.
type oidcSource struct {
	issuer, audience string
	jwks             string // empty: found by discovery
	client           *http.Client
	keys             atomic.Pointer[issuerKeys]
}

type issuerKeys struct {
	set   oidc.KeySet
	since time.Time
}

func loadOIDC(e *entry, _ *throttle) (checker, error) {
	called, err := e.address("issuer")
	if err != nil {
		return nil, err
	}
	s := &oidcSource{issuer: e.fields["issuer"].Value}
	if s.audience, err = e.required("audience"); err != nil {
		return nil, err
	}
	if e.fields["jwks"] != nil {
		if called, err = e.address("jwks"); err != nil {
			return nil, err
		}
		s.jwks = called.String()
	}
	s.client, err = e.httpClient(called)
	return s, err
}

func (s *oidcSource) check(ctx context.Context, a Attempt) (Proof, error) {
	keys := &keyLookup{source: s, now: a.Now}
	token, err := oidc.NewVerifier(s.issuer, keys, &oidc.Config{
		ClientID: s.audience, SupportedSigningAlgs: signingAlgorithms, Now: func() time.Time { return a.Now },
	}).Verify(ctx, a.Credential)
	if _, ok := errors.AsType[*oidc.IssuerMismatchError](keys.trouble); ok {
		return Proof{}, down(a, "it calls itself by another name than the sources file's issuer")
	}
	if keys.trouble != nil {
		return Proof{}, unreachable(a, keys.trouble)
	}
	if _, ok := errors.AsType[*oidc.TokenExpiredError](err); ok {
		return Proof{}, errExpired
	}
	// The library's errors quote the token's claims.
	if err != nil && !keys.signed {
		return Proof{}, refused("the token is not a JWT that this source's issuer signed")
	}
	if err != nil {
		return Proof{}, refused("the token names another issuer or audience, or is not valid yet")
	}
	return Proof{Account: token.Subject, NotAfter: token.Expiry}, nil
}

func (s *oidcSource) keySet(ctx context.Context, now time.Time) (oidc.KeySet, error) {
	if keys := s.keys.Load(); keys != nil && now.Sub(keys.since).Abs() < keysLife {
		return keys.set, nil
	}
	ctx, jwks := oidc.ClientContext(ctx, s.client), s.jwks
	if jwks == "" {
		provider, err := oidc.NewProvider(ctx, s.issuer)
		if err != nil {
			return nil, err
		}
		var discovered struct {
			JWKS string `json:"jwks_uri"`
		}
		if err := provider.Claims(&discovered); err != nil {
			return nil, err
		}
		jwks = discovered.JWKS
	}
	keys := &issuerKeys{oidc.NewRemoteKeySet(ctx, jwks), now}
	s.keys.Store(keys)
	return keys.set, nil
}

// A keyLookup is the key set of one check. The verifier flattens errors to
// text, so this is where a provider that is down is told from a bad signature.
type keyLookup struct {
	source *oidcSource
	now    time.Time

	signed  bool
	trouble error
}

func (k *keyLookup) VerifySignature(ctx context.Context, jwt string) ([]byte, error) {
	set, err := k.source.keySet(ctx, k.now)
	if err != nil {
		k.trouble = err
		return nil, err
	}
	payload, err := set.VerifySignature(ctx, jwt)
	// Of that method's errors, only a failed fetch wraps another.
	k.signed, k.trouble = err == nil, errors.Unwrap(err)
	return payload, err
}
