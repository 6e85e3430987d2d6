package client_test

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fayid/fayid"
	"github.com/fayid/fayid/client"
)

func TestNewNamesWhatIsWrong(t *testing.T) {
	one := []string{"http://n1"}
	for want, config := range map[string]client.Config{
		"no endpoint":               {},
		"endpoint 2 is not an http": {Endpoints: []string{"http://n1", "127.0.0.1:7400"}},
		"user information":          {Endpoints: []string{"https://me:secret@n1"}},
		"admin token":               {Endpoints: one, AdminToken: "secret\nmore"},
		"negative":                  {Endpoints: one, Timeout: -1},
		"RootCAs":                   {Endpoints: one, RootCAs: x509.NewCertPool(), HTTPClient: new(http.Client)},
	} {
		if _, err := client.New(config); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q and no secret", err, want)
		}
	}
}

func newClient(t *testing.T, config client.Config) *client.Client {
	t.Helper()
	c, err := client.New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestClientPrintsNoToken(t *testing.T) {
	c := newClient(t, client.Config{Endpoints: []string{"http://n1"}, AdminToken: "secret", RegistrationToken: "secret"})
	if text := fmt.Sprintf("%+v %#v", c, c); strings.Contains(text, "secret") {
		t.Error(text)
	}
}

func TestTLSAndAPathPrefix(t *testing.T) {
	server := httptest.NewUnstartedServer(http.StripPrefix("/fayid/v1/resolve/", succeed))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	config := client.Config{Endpoints: []string{" " + server.URL + "/fayid/"}, RootCAs: x509.NewCertPool()}

	signed, _ := fayid.Request{Params: fayid.RegisterHuman{}}.Sign(alice, fayid.Key{})
	err := newClient(t, config).Send(t.Context(), signed, nil)
	wantClass(t, err, fayid.ErrUnavailable)
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); !ok {
		t.Errorf("%v does not blame the certificate", err)
	}

	config.RootCAs.AddCert(server.Certificate())
	_, err = newClient(t, config).Resolve(t.Context(), persona)
	wantClass(t, err, nil)
}

func TestConcurrentCallersKeepTheirConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const callers = 300
		n := newNetwork(t, func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(time.Millisecond) // so that all are under way at once
			succeed(w, r)
		})
		c := n.client(client.Config{})
		for range 3 {
			var round sync.WaitGroup
			for range callers {
				round.Go(func() {
					if _, err := c.Resolve(client.WithIndex(t.Context(), new(uint64)), persona); err != nil { // and so not merged
						t.Error(err)
					}
				})
			}
			round.Wait()
		}
		if got := n.dials.Load(); got != callers {
			t.Errorf("%d connections for %d callers", got, callers)
		}
	})
}

func TestIndexFeedsMinIndex(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, withHeader("FayID-Index", "42", succeed))
		c := n.client(client.Config{})
		var index uint64
		_, err := c.Revoke(client.WithIndex(t.Context(), &index), alice, persona)
		wantClass(t, err, nil)
		_, err = c.Resolve(t.Context(), persona, client.MinIndex(index), client.MaxStaleness(5*time.Second))
		wantClass(t, err, nil)
		if got, want := n.seen()[1].uri, "/v1/resolve/"+persona.String()+"?consistency=stale&minIndex=42&maxStaleness=5s"; got != want {
			t.Errorf("asked for %s, want %s", got, want)
		}
	})
}

func TestAnswersAreNotTakenOnTrust(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newNetwork(t, succeed).client(client.Config{})
		record, err := c.Resolve(t.Context(), role)
		if wantClass(t, err, fayid.ErrUnavailable); !record.ID.IsZero() {
			t.Error("another ID's record was returned")
		}
		_, err = newNetwork(t, raw(200, `{"status":"ok"}`)).client(client.Config{}).Revoke(t.Context(), alice, persona)
		wantClass(t, err, fayid.ErrOutcomeUnknown)
		c = newNetwork(t, refuse(fayid.ErrNotFound.With("gone\x1b[2J"))).client(client.Config{})
		if _, err = c.Resolve(t.Context(), role); strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%q can act on a terminal", err)
		}
	})
}
