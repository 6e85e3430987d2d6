package client_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fayid/fayid"
	"github.com/fayid/fayid/client"
)

// awake passes its health check, and leaves the rest to node.
func awake(node http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/healthz" {
			node(w, r)
		}
	}
}

func TestStepDownIsSentAgainOnlyIfNotApplied(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, hang, awake(refuse(fayid.ErrUnavailable)), awake(loseReply), awake(succeed))
		wantClass(t, n.client(client.Config{}).StepDown(t.Context()), fayid.ErrOutcomeUnknown)
		if got := n.route(); got != "n2 n3" {
			t.Errorf("sent to %q", got)
		}
	})
}

func TestTokensGoOnlyWhereTheyBelong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, succeed)
		c := n.client(client.Config{AdminToken: "admin\n", RegistrationToken: "register"})
		_, _ = c.ClusterStatus(t.Context())
		_, _ = c.RegisterHuman(t.Context(), alice)
		_, _ = c.Revoke(t.Context(), alice, persona)
		_, _ = c.Resolve(t.Context(), persona)
		var sent []string
		for _, v := range n.seen() {
			sent = append(sent, v.header.Get("Authorization"))
		}
		if got := strings.Join(sent, ","); got != "Bearer admin,Bearer register,," {
			t.Errorf("sent %q", got)
		}
	})
}

func TestBackupLastsWhileBytesCome(t *testing.T) {
	for name, c := range map[string]struct {
		end    http.HandlerFunc
		broken bool
	}{
		"whole":   {func(http.ResponseWriter, *http.Request) {}, false},
		"cut":     {loseReply, true},
		"stalled": {hang, true},
	} {
		simulate(t, name, func(t *testing.T) {
			n := newNetwork(t, awake(func(w http.ResponseWriter, r *http.Request) {
				for range 100 {
					_, _ = io.WriteString(w, "x")
					w.(http.Flusher).Flush()
					time.Sleep(30 * time.Second)
				}
				c.end(w, r)
			}))
			body, err := n.client(client.Config{}).Backup(t.Context())
			wantClass(t, err, nil)
			defer body.Close()
			if data, err := io.ReadAll(body); len(data) != 100 || (err != nil) != c.broken {
				t.Errorf("read %d bytes, then %v", len(data), err)
			}
		})
	}
}
