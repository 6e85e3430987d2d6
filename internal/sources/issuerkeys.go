package sources

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
)

// keysLife bounds how long a key is trusted after its issuer has dropped it. A
// new key is fetched as soon as a token needs it.
const keysLife = 5 * time.Minute

// issuerKeys keeps an issuer's keys, and fetches them once at a time.
//
// oidc.RemoteKeySet would answer a token from a fetch that began before the
// token came, and so could refuse one whose key is new.
type issuerKeys struct {
	issuer string
	jwks   string // empty: found by discovery
	client *http.Client

	turn    chan struct{}
	fetches atomic.Uint64 // begun
	latest  atomic.Pointer[fetchedKeys]
}

type fetchedKeys struct {
	oidc.StaticKeySet
	fetch uint64
	from  string
	since time.Time // when from was found
}

// live returns nil if there are no keys, or they are too old.
func (k *issuerKeys) live(now time.Time) *fetchedKeys {
	if keys := k.latest.Load(); keys != nil && now.Sub(keys.since).Abs() < keysLife {
		return keys
	}
	return nil
}

// fresh returns keys that were asked for after it was called.
func (k *issuerKeys) fresh(ctx context.Context, now time.Time) (_ *fetchedKeys, err error) {
	begun := k.fetches.Load()
	select {
	case k.turn <- struct{}{}:
		defer func() { <-k.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	keys := &fetchedKeys{from: k.jwks, since: now}
	if last := k.live(now); last != nil && last.fetch > begun {
		return last, nil
	} else if last != nil {
		keys.from, keys.since = last.from, last.since
	}
	keys.fetch = k.fetches.Add(1)
	if keys.from == "" {
		keys.from, err = k.discover(ctx)
	}
	if err == nil {
		err = k.download(ctx, keys)
	}
	if err != nil {
		return nil, err
	}
	k.latest.Store(keys)
	return keys, nil
}

func (k *issuerKeys) discover(ctx context.Context) (jwks string, err error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, k.client), k.issuer)
	if err != nil {
		return "", err
	}
	var discovered struct {
		JWKS string `json:"jwks_uri"`
	}
	err = provider.Claims(&discovered)
	return discovered.JWKS, err
}

func (k *issuerKeys) download(ctx context.Context, into *fetchedKeys) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, into.from, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Cache-Control", "no-cache")
	response, err := k.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.NewDecoder(response.Body).Decode(&set); err != nil {
		return err
	}
	for _, text := range set.Keys {
		// RFC 7517 has keys that are not understood passed over.
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.IsPublic() && key.Use != "enc" {
			into.PublicKeys = append(into.PublicKeys, key.Key)
		}
	}
	return nil
}
