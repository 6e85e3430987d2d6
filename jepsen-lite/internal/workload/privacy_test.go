package workload

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestWatchSeesHeadersAndBodies(t *testing.T) {
	const secret = "sixteen bytes or more"
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/header" {
			w.Header().Set("X-Signer", secret)
		}
		fmt.Fprint(w, r.URL.Query().Get("say"))
	}))
	defer server.Close()
	w := &watch{next: server.Client().Transport.(*http.Transport)}
	w.secrets.Add("it", []byte(secret))
	for _, c := range [][2]string{{"/clean", "hello"}, {"/header", ""}, {"/body", fmt.Sprintf("%x", secret)}} {
		response, err := (&http.Client{Transport: w}).Get(server.URL + c[0] + "?say=" + c[1])
		if err != nil {
			t.Fatal(err)
		}
		body, err := io.ReadAll(response.Body)
		if response.Body.Close(); err != nil || string(body) != c[1] {
			t.Errorf("%s: the caller got %q, %v", c[0], body, err)
		}
	}
	if got := fmt.Sprint(w.found); got != "[it is in an answer to /header it is in an answer to /body]" {
		t.Errorf("found %s", got)
	}
}
