package workload

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/crypto/bcrypt"
)

const (
	sourceName       = "wiki"
	resource         = "https://wiki.example/app"
	accountsPerWorld = 3
)

// A Source is a password file whose accounts are exchanged for grants. An
// account is bound to its first owner, so no two worlds share one.
type Source struct {
	File     string // for fayidd --sources
	password string
	unused   []string
}

// NewSource writes a source into dir, with accounts for a run of this length.
func NewSource(dir string, duration time.Duration) (*Source, error) {
	s := &Source{File: filepath.Join(dir, "sources.yaml"), password: rand.Text()}
	hash, err := bcrypt.GenerateFromPassword([]byte(s.password), bcrypt.MinCost)
	if err != nil {
		return nil, err
	}
	var lines []byte
	for i := range accountsPerWorld * int(20+duration/time.Second) {
		s.unused = append(s.unused, fmt.Sprintf("user%d", i))
		lines = fmt.Appendf(lines, "%s:%s\n", s.unused[i], hash)
	}
	config := fmt.Appendf(nil, "sources: [{name: %s, kind: PASSWORD, htpasswd: htpasswd, resources: [%q]}]\n", sourceName, resource)
	return s, errors.Join(os.WriteFile(filepath.Join(dir, "htpasswd"), lines, 0o600), os.WriteFile(s.File, config, 0o600))
}

func (s *Source) take() []string {
	n := min(accountsPerWorld, len(s.unused))
	taken := s.unused[:n]
	s.unused = s.unused[n:]
	return taken
}
