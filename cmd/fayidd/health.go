package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/fayid/fayid"
)

const healthTimeout = 6 * time.Second // a node without a quorum takes up to 5 s to say so

func healthCommand() *cobra.Command {
	var endpoint, listen, tlsCert string
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Exit 0 if a member can serve linearizable reads",
		Long: `Ask a member's /readyz, for container and service checks.

It reads the same FAYID_LISTEN and FAYID_TLS_CERT as serve, so beside a member that
is set up by variables it needs no flags. On loopback it accepts any certificate.`,
		Args: cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			if err := checkReady(cmd.Context(), cmp.Or(endpoint, localURL(listen, tlsCert != ""))); err != nil {
				return fmt.Errorf("not ready: %w", err)
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "ready")
			return err
		}),
	}
	f := cmd.Flags()
	f.StringVar(&endpoint, "endpoint", "", "the member's `URL`, in place of the next two")
	f.StringVar(&listen, "listen", defaultListen, "the `address` that the member listens on")
	f.StringVar(&tlsCert, "tls-cert", "", "the member's certificate `file`, if it has one")
	return cmd
}

// localURL returns where this machine reaches a listener.
func localURL(listen string, secure bool) string {
	if host, port, err := net.SplitHostPort(listen); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		listen = net.JoinHostPort("127.0.0.1", port)
	}
	if secure {
		return "https://" + listen
	}
	return "http://" + listen
}

func isLoopback(host string) bool {
	addr, _ := netip.ParseAddr(host)
	return host == "localhost" || addr.IsLoopback()
}

func checkReady(ctx context.Context, endpoint string) error {
	ctx, cancel := context.WithTimeout(ctx, healthTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(endpoint, "/")+"/readyz", nil)
	if err != nil {
		return err
	}
	// A public certificate does not name loopback, and nothing secret is sent.
	secure := &tls.Config{InsecureSkipVerify: isLoopback(req.URL.Hostname())}
	resp, err := (&http.Transport{TLSClientConfig: secure, DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusOK {
		return nil
	}
	var problem fayid.Error
	if json.UnmarshalRead(io.LimitReader(resp.Body, 4096), &problem) != nil || problem.Detail == "" {
		return fmt.Errorf("%s answers HTTP %d", endpoint, resp.StatusCode)
	}
	return fmt.Errorf("%s answers %q", endpoint, problem.Detail)
}
