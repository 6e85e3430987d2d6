package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/fayid/fayid"
	"github.com/fayid/fayid/client"
)

// A solo is a rig of FayID that is measured by itself.
type solo struct {
	*rig
	f   *ours
	rep *report
}

func newSolo(ctx context.Context, f *ours, o *options, rep *report) (s solo, err error) {
	s = solo{&rig{system: f, options: o}, f, rep}
	s.leadership, err = f.settle(ctx)
	return s, err
}

// furtherMeasurements each get a new cluster.
var furtherMeasurements = []struct {
	name    string
	measure func(solo, context.Context, string) error
}{
	{"idle", solo.idle},
	{"elections", solo.elections},
	{"grant", solo.grant},
	{"feed", solo.feedStreams},
	{"feed_poll", solo.feedPolls},
	{"cascade_personas", solo.cascadePersonas},
	{"cascade_wide", solo.cascadeWide},
	{"cascade_deep", solo.cascadeDeep},
}

func measureFurther(ctx context.Context, o *options, rep *report) error {
	for _, m := range furtherMeasurements {
		if !o.chose(m.name) {
			continue
		}
		sources, err := writeSources(o.scratch)
		if err != nil {
			return err
		}
		f, err := launchOurs(ctx, o, "--sources", sources)
		if err != nil {
			return err
		}
		s, err := newSolo(ctx, f, o, rep)
		if err == nil {
			err = m.measure(s, ctx, m.name)
		}
		if err := errors.Join(err, f.close()); err != nil {
			return fmt.Errorf("%s: %w", m.name, err)
		}
	}
	return nil
}

func (s solo) idle(ctx context.Context, name string) error {
	sleep(ctx, s.duration/2)
	var used float64
	result := s.observe(ctx, name, func() (t tally) {
		before, errBefore := cpuSeconds(s.pids())
		began := now()
		sleep(ctx, 3*s.duration)
		after, errAfter := cpuSeconds(s.pids())
		t.elapsed = now() - began
		t.fail(errors.Join(errBefore, errAfter, ctx.Err()))
		for i := range min(len(before), len(after)) {
			used += after[i] - before[i]
		}
		return t
	})
	progress("%s: %s", name, result.detail)
	s.rep.note("idle: CPU of three nodes", 100*used/result.elapsed.Seconds(), "% of a core", atMost(10), result.tally)
	return nil
}

// elections counts the terms that pass under creates and reads at once. No
// request lives for the whole soak, so these are signed as they go.
func (s solo) elections(ctx context.Context, name string) error {
	if _, err := s.fill(ctx, min(s.records, 10_000)); err != nil {
		return err
	}
	before := s.term
	var reads tally
	writes := s.observe(ctx, name, func() tally {
		finish := beside(func(<-chan struct{}) tally {
			return load{clients: readers, limit: s.soak}.run(ctx, s.resolving(oursSession{s.f.client}, false))
		})
		defer func() { reads = finish() }()
		return load{clients: writers, limit: s.soak}.run(ctx, s.f.signAndCreate)
	})
	logRun(name, oursName, "/s", writes)
	after, err := s.settle(ctx)
	if err != nil {
		return err
	}
	s.rep.note(fmt.Sprintf("elections: in %v at full load", s.soak), float64(after.term-before), "", atMost(0), writes.tally, reads)
	s.rep.note("elections: creates meanwhile", writes.rate(), "/s", target{}, writes.tally)
	s.rep.note("elections: resolves meanwhile", reads.rate(), "/s", target{}, reads)
	s.rep.note("elections: slowest create", writes.percentile(100), "ms", target{}, writes.tally)
	return nil
}

const (
	grantSource   = "wiki"
	grantScope    = "https://wiki.example/"
	grantPassword = "benchmark"
)

// writeSources makes a password source with an account for each owner.
func writeSources(dir string) (string, error) {
	hash, err := bcrypt.GenerateFromPassword([]byte(grantPassword), bcrypt.MinCost)
	if err != nil {
		return "", err
	}
	var users []byte
	for i := range owners {
		users = fmt.Appendf(users, "user%d:%s\n", i, hash)
	}
	path := filepath.Join(dir, "sources.yaml")
	sources := fmt.Appendf(nil, "sources: [{name: %s, kind: PASSWORD, htpasswd: users, resources: [%q]}]\n", grantSource, grantScope)
	return path, errors.Join(os.WriteFile(filepath.Join(dir, "users"), users, 0o600), os.WriteFile(path, sources, 0o600))
}

// grant alternates the resolve workload with the same for grants, of which
// every persona has one.
func (s solo) grant(ctx context.Context, name string) error {
	if _, err := s.fill(ctx, min(s.records, 10_000)); err != nil {
		return err
	}
	grants := make([]fayid.GrantID, s.held)
	err := each(ctx, 4, len(grants), func(ctx context.Context, _, i int) error {
		grant, err := s.f.client.ExchangeGrant(ctx, s.f.owners[i%owners], fayid.ExchangeGrant{
			Target: s.key(i).IFayID(), Source: grantSource, Credential: fmt.Sprintf("user%d:%s", i%owners, grantPassword),
			ResourceRef: grantScope, ScopeMode: fayid.ScopePrefix, TTLSec: int64(15 * time.Minute / time.Second),
		})
		grants[i] = grant.GrantID
		return err
	})
	if err != nil {
		return err
	}
	var merged, resolves, verifies series
	for range s.repeats {
		batched, err := s.resolve(ctx, name+"_merged")
		if err != nil {
			return err
		}
		c, err := s.f.newClient(s.followers()...)
		if err != nil {
			return err
		}
		resolved, err := s.read(ctx, name+"_resolve", readers, backgroundWrites, func(ctx context.Context, _, _ int) error {
			return oursSession{c}.resolve(client.WithIndex(ctx, new(uint64)), s.randomKey(), false) // and so not merged
		})
		if err != nil {
			return err
		}
		verified, err := s.read(ctx, name, readers, backgroundWrites, func(ctx context.Context, _, _ int) error {
			i := rand.IntN(len(grants))
			grant, err := c.VerifyGrant(ctx, grants[i], grantScope+"pages/home")
			if err == nil && grant.TargetRef != s.key(i).IFayID() {
				return errWrong
			}
			return err
		})
		if c.Close(); err != nil {
			return err
		}
		logRun(name+"_resolve", oursName, "/s", resolved)
		logRun(name, oursName, "/s", verified)
		merged.add(batched)
		resolves.add(resolved)
		verifies.add(verified)
	}
	s.rep.note("grant: verifications", median(verifies.values), "/s", target{}, verifies.failures)
	s.rep.note("grant: over resolves, a request each", median(verifies.values)/median(resolves.values), "", atLeast(0.7), verifies.failures, resolves.failures)
	s.rep.note("grant: over resolves that the client merges", median(verifies.values)/median(merged.values), "", target{}, verifies.failures, merged.failures)
	return nil
}
