// Package demo shows a newcomer what a cluster does, through the public API
// alone. Each run is a new person, whose keys are thrown away afterwards.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/fayid/fayid"
	"github.com/fayid/fayid/client"
)

// A Cluster is where the demo runs. Its members have loaded Source.
type Cluster struct {
	Endpoints  []string
	AdminToken string // to find a follower
	Source     Source
}

// A Result is what a run leaves registered. The persona is revoked.
type Result struct {
	Persona, Org, Role fayid.ID
}

type story struct {
	Result
	out      io.Writer
	cluster  Cluster
	all, one *client.Client // every member, and one follower
	where    string         // which one
	person   fayid.Key
	code     fayid.VerificationCode
	grant    fayid.GrantID
}

// Run plays the demo, and tells out what happens.
func Run(ctx context.Context, out io.Writer, c Cluster) (*Result, error) {
	all, err := client.New(client.Config{Endpoints: c.Endpoints, AdminToken: c.AdminToken})
	if err != nil {
		return nil, err
	}
	defer all.Close()
	s := &story{out: out, cluster: c, all: all, person: fayid.GenerateKey()}
	if err := s.findFollower(ctx); err != nil {
		return nil, err
	}
	defer s.one.Close()
	for _, step := range []func(context.Context) error{s.register, s.resolve, s.exchange, s.revoke} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	return &s.Result, nil
}

func (s *story) line(label, format string, args ...any) {
	fmt.Fprintf(s.out, "  %-13s %s\n", label, fmt.Sprintf(format, args...))
}

func (s *story) findFollower(ctx context.Context) error {
	status, err := s.all.ClusterStatus(ctx)
	if err != nil {
		return err
	}
	endpoint := s.cluster.Endpoints[0]
	s.where = endpoint
	for _, member := range status.Nodes {
		if member.Role == "follower" && member.URL != "" {
			endpoint, s.where = member.URL, "the follower "+member.Name
		}
	}
	s.one, err = client.New(client.Config{Endpoints: []string{endpoint}})
	return err
}

func (s *story) register(ctx context.Context) error {
	fmt.Fprintln(s.out, "Registered, by signed requests:")
	human, err := s.all.RegisterHuman(ctx, s.person)
	if err != nil {
		return err
	}
	s.line("person", "%s", human.Ref)
	persona, _, err := s.all.NewIFay(ctx, s.person)
	if err != nil {
		return err
	}
	s.Persona = persona.ID
	s.line("persona", "%s", s.Persona)
	if err := s.createOrg(ctx); err != nil {
		return err
	}
	s.line("organization", "%s", s.Org)
	role, _, err := s.all.NewCoFay(ctx, s.person, s.Org)
	if err != nil {
		return err
	}
	s.Role, s.code = role.ID, role.VerificationCode
	s.line("role", "%s", s.Role)
	return nil
}

// createOrg takes the first name that no earlier run has. It leaves org_acme
// free, since that is the name that a newcomer tries.
func (s *story) createOrg(ctx context.Context) (err error) {
	name := "org_demo"
	for n := 2; ; n++ {
		if s.Org, err = fayid.ParseID(name); err != nil {
			return err
		}
		_, err = s.all.CreateOrg(ctx, s.person, s.person.OrgKey(s.Org), s.Org, "Demo Organization")
		if !errors.Is(err, fayid.ErrAlreadyExists) {
			return err
		}
		name = fmt.Sprintf("org_demo-%d", n)
	}
}

func (s *story) resolve(ctx context.Context) error {
	fmt.Fprintf(s.out, "Resolved on %s:\n", s.where)
	for _, entity := range []struct {
		label string
		id    fayid.ID
	}{{"persona", s.Persona}, {"organization", s.Org}, {"role", s.Role}} {
		if err := s.show(ctx, entity.label, entity.id); err != nil {
			return err
		}
	}
	valid, err := s.one.VerifyCode(ctx, s.Role, s.code)
	if err != nil {
		return err
	}
	if !valid {
		return errors.New("the role's own Verification Code does not pass")
	}
	s.line("role's code", "valid")
	return nil
}

func (s *story) show(ctx context.Context, label string, id fayid.ID) error {
	record, err := s.one.Resolve(ctx, id)
	switch {
	case err != nil:
		return err
	case record.Revoked:
		s.line(label, "revoked at %s", record.RevokedAt.Format(time.RFC3339))
	case record.OwnerRef.IsZero():
		s.line(label, "active, named %q", record.DisplayName)
	default:
		s.line(label, "active, owned by %s", record.OwnerRef)
	}
	return nil
}

func (s *story) exchange(ctx context.Context) error {
	fmt.Fprintln(s.out, "The persona traded a password for a grant:")
	grant, err := s.all.ExchangeGrant(ctx, s.person, fayid.ExchangeGrant{
		Target: s.Persona, Source: SourceName, Credential: s.cluster.Source.credential, ResourceRef: Resource,
	})
	if err != nil {
		return err
	}
	if grant, err = s.one.VerifyGrant(ctx, grant.GrantID, Resource); err != nil {
		return err
	}
	s.grant = grant.GrantID
	s.line("grant", "valid on %s for %d seconds", grant.ResourceRef, grant.ExpiresAtSec-grant.IssuedAtSec)
	return nil
}

func (s *story) revoke(ctx context.Context) error {
	if _, err := s.all.Revoke(ctx, s.person, s.Persona); err != nil {
		return err
	}
	fmt.Fprintf(s.out, "Revoked the persona, and at once asked %s again:\n", s.where)
	if err := s.show(ctx, "persona", s.Persona); err != nil {
		return err
	}
	switch _, err := s.one.VerifyGrant(ctx, s.grant, Resource); {
	case err == nil:
		return errors.New("a revoked persona's grant still passes")
	case !errors.Is(err, fayid.ErrGrantRevoked):
		return err
	}
	s.line("grant", "refused: %s", fayid.ErrGrantRevoked.Code)
	return nil
}
