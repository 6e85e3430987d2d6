package main

import (
	"context"
	"fmt"
	"time"

	"github.com/fayid/fayid"
)

func (s solo) cascadePersonas(ctx context.Context, name string) error {
	human := fayid.GenerateKey()
	registered, err := s.f.client.RegisterHuman(ctx, human)
	if err != nil {
		return err
	}
	err = each(ctx, writers, s.personas, func(ctx context.Context, _, _ int) error {
		_, err := s.f.client.CreateIFay(ctx, human, fayid.GenerateKey())
		return err
	})
	if err != nil {
		return err
	}
	return s.cascade(ctx, name, human, registered.Ref, 1+s.personas)
}

func (s solo) cascadeWide(ctx context.Context, name string) error {
	return s.cascadeTree(ctx, name, func(int) int { return 0 })
}

func (s solo) cascadeDeep(ctx context.Context, name string) error {
	return s.cascadeTree(ctx, name, func(child int) int { return child - 1 })
}

func (s solo) cascadeTree(ctx context.Context, name string, parentOf func(child int) int) error {
	c, steward, orgs := s.f.client, s.f.owners[0], make([]fayid.ID, s.orgs)
	err := each(ctx, writers, len(orgs), func(ctx context.Context, _, i int) (err error) {
		if orgs[i], err = fayid.ParseID(fmt.Sprintf("org_unit-%d", i)); err == nil {
			_, err = c.CreateOrg(ctx, steward, fayid.GenerateKey(), orgs[i], "")
		}
		return err
	})
	if err != nil {
		return err
	}
	// From the bottom up, so that no search for a cycle has far to climb.
	err = each(ctx, readers, len(orgs)-1, func(ctx context.Context, _, i int) error {
		child := len(orgs) - 1 - i
		if _, err := c.InviteOrg(ctx, steward, orgs[parentOf(child)], orgs[child]); err != nil {
			return err
		}
		_, err := c.SetParent(ctx, steward, orgs[child], orgs[parentOf(child)])
		return err
	})
	if err != nil {
		return err
	}
	return s.cascade(ctx, name, steward, orgs[0], len(orgs))
}

// cascade revokes root, which takes size entities in all, under a steady flow
// of other writes. It lasts until every node's feed names them all.
func (s solo) cascade(ctx context.Context, name string, owner fayid.Key, root fayid.ID, size int) error {
	const longest = time.Minute
	writes, err := s.prepare(ctx, backgroundWrites*int(longest/time.Second+5))
	if err != nil {
		return err
	}
	revocation, err := s.f.client.Sign(ctx, fayid.Revoke{ID: root}, owner, fayid.Key{})
	if err != nil {
		return err
	}
	var sent, answered, fed time.Duration
	result := s.observe(ctx, name, func() tally {
		finish := beside(func(stop <-chan struct{}) tally {
			return paced(ctx, backgroundWrites, len(writes), stop, creating(oursSession{s.f.client}, writes))
		})
		sleep(ctx, time.Second)
		sent = now()
		err := s.f.client.Send(ctx, revocation, nil)
		if answered = now(); err == nil {
			err = s.awaitFeed(ctx, size, longest)
		}
		fed = now()
		others := finish()
		others.fail(err)
		return others
	})
	items := 0
	for _, err := range s.f.client.Revocations(ctx, "") {
		result.fail(err)
		items++
	}
	if items != size {
		result.fail(fmt.Errorf("%w: the feed has %d items, not %d", errWrong, items, size))
	}
	during, _ := result.split([]span{{sent, fed}})
	progress("%s: %d other writes meanwhile, %s", name, len(during.samples), result.detail)
	name = fmt.Sprintf("%s: %d revoked, ", name, size)
	s.rep.note(name+"slowest other write", during.percentile(100), "ms", atMost(1000), result.tally)
	s.rep.note(name+"until the answer", millis(answered-sent), "ms", target{}, result.tally)
	s.rep.note(name+"until every feed is whole", millis(fed-sent), "ms", target{}, result.tally)
	return nil
}

func (s solo) awaitFeed(ctx context.Context, size int, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for _, n := range s.f.Nodes() {
		for length := 0.0; length < float64(size); {
			sleep(ctx, 25*time.Millisecond)
			var err error
			if length, err = s.f.metric(ctx, n, "fayid_revocations"); err != nil {
				return fmt.Errorf("waiting for the feed: %w", err)
			}
		}
	}
	return nil
}
