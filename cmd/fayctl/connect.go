package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fayid/fayid"
	"github.com/fayid/fayid/client"
	"github.com/fayid/fayid/internal/textfile"
)

// settings are the flags that several commands share.
type settings struct {
	endpoints, wallet, caFile string
	timeout                   time.Duration
	json                      bool

	adminTokenFile, registrationTokenFile string
}

func (s *settings) addFlags(root *cobra.Command) {
	f := root.PersistentFlags()
	f.StringVar(&s.endpoints, "endpoints", "http://127.0.0.1:7400", "the `URLs` of the cluster's nodes, separated by commas")
	f.StringVar(&s.wallet, "wallet", defaultWallet(), "the `file` that holds your key")
	f.StringVar(&s.caFile, "ca-file", "", "trust the certificate authorities in this PEM `file`, and not the system's")
	f.DurationVar(&s.timeout, "timeout", 15*time.Second, "how long to keep trying one request")
	f.BoolVar(&s.json, "json", false, "print JSON, in the shapes of the API")
}

// An action is the work of a command that talks to the cluster.
type action func(ctx context.Context, args []string) error

// online completes cmd with an action that needs no token.
func (a *app) online(cmd *cobra.Command, do action) *cobra.Command {
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.start(cmd.Context(), client.Config{}, do, args)
	}
	return cmd
}

// admin completes cmd with an action that needs the admin token.
func (a *app) admin(cmd *cobra.Command, do action) *cobra.Command {
	cmd.Flags().StringVar(&a.settings.adminTokenFile, "admin-token-file", "", "read the admin token from this `file`, and not from FAYID_ADMIN_TOKEN")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		a.started = true
		token, err := readToken(a.settings.adminTokenFile, "FAYID_ADMIN_TOKEN")
		if err == nil {
			err = a.start(cmd.Context(), client.Config{AdminToken: token}, do, args)
		}
		if errors.Is(err, fayid.ErrUnauthenticated) {
			return advise(err, `Set FAYID_ADMIN_TOKEN to what "fayidd token --key-file FILE" prints for this cluster's key.`)
		}
		return err
	}
	return cmd
}

// registering completes cmd with an action that may need the registration token.
func (a *app) registering(cmd *cobra.Command, do action) *cobra.Command {
	cmd.Flags().StringVar(&a.settings.registrationTokenFile, "registration-token-file", "",
		"where registration is closed, read the token from this `file`, and not from FAYID_REGISTRATION_TOKEN")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		a.started = true
		token, err := readToken(a.settings.registrationTokenFile, "FAYID_REGISTRATION_TOKEN")
		if err == nil {
			err = a.start(cmd.Context(), client.Config{RegistrationToken: token}, do, args)
		}
		if errors.Is(err, fayid.ErrUnauthenticated) {
			return advise(err, "Ask the operator for the registration token, and give it in FAYID_REGISTRATION_TOKEN or --registration-token-file.")
		}
		return err
	}
	return cmd
}

func (a *app) start(ctx context.Context, config client.Config, do action, args []string) (err error) {
	a.started = true
	if config.Timeout = a.settings.timeout; config.Timeout <= 0 {
		return usagef("--timeout must be positive")
	}
	config.Endpoints = strings.FieldsFunc(a.settings.endpoints, func(r rune) bool { return r == ',' || textfile.IsBlank(r) })
	if config.RootCAs, err = readAuthorities(a.settings.caFile); err != nil {
		return err
	}
	if a.client, err = client.New(config); err != nil {
		return usageError{err}
	}
	defer a.client.Close()
	return do(ctx, args)
}

func readToken(path, variable string) (string, error) {
	if path == "" {
		return textfile.Trim(os.Getenv(variable)), nil
	}
	data, err := readFile(path, maxSecret)
	if err != nil {
		return "", err
	}
	return onlyLine(data, path)
}

func readAuthorities(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	pem, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}
