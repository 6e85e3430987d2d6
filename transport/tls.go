package transport

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"time"
)

const peerName = "peer.fayid.invalid"

// mutualTLS returns a configuration for both ends that admits only holders of a
// cluster key. The node's own key is made now, and never stored.
func mutualTLS(authorities []ed25519.PrivateKey) (*tls.Config, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{
		MinVersion: tls.VersionTLS13, ServerName: peerName, ClientAuth: tls.RequireAndVerifyClientCert,
		RootCAs: x509.NewCertPool(), SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true,
	}
	config.ClientCAs = config.RootCAs
	for i, key := range authorities {
		root := &x509.Certificate{
			Subject: pkix.Name{CommonName: "FayID cluster key"},
			IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
		}
		if root, err = issue(root, root, key.Public().(ed25519.PublicKey), key); err != nil {
			return nil, err
		}
		if config.RootCAs.AddCert(root); i > 0 {
			continue
		}
		leaf, err := issue(&x509.Certificate{
			DNSNames: []string{peerName}, KeyUsage: x509.KeyUsageDigitalSignature,
			ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
		}, root, public, key)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{{Certificate: [][]byte{leaf.Raw}, PrivateKey: private}}
	}
	return config, nil
}

// issue makes a certificate that is valid at any time: a node with a wrong clock
// must still reach its peers, to learn that it is wrong.
func issue(template, parent *x509.Certificate, subject ed25519.PublicKey, issuer ed25519.PrivateKey) (*x509.Certificate, error) {
	template.NotBefore = time.Date(1960, 1, 1, 0, 0, 0, 0, time.UTC)
	template.NotAfter = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	der, err := x509.CreateCertificate(rand.Reader, template, parent, subject, issuer)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}
