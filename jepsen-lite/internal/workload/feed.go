package workload

import (
	"context"
	"errors"
	"time"

	"github.com/fayid/fayid"
	"github.com/fayid/fayid/client"
	"github.com/fayid/fayid/jepsen-lite/internal/history"
)

func (l *Workload) feedReader(r request) sender {
	after := l.cursors[r.After]
	return func(ctx context.Context, c *client.Client) (reader, error) {
		page, err := c.RevocationPage(ctx, after, feedPageSize, 0)
		return func(a *history.Answer) error {
			for _, item := range page.Items {
				a.Feed = append(a.Feed, l.feedItem(item))
			}
			a.FeedEnds = len(page.Items) < feedPageSize
			return nil
		}, err
	}
}

// feedItem names an item, and keeps its cursor.
func (l *Workload) feedItem(item fayid.Revocation) history.FeedItem {
	l.cursors[item.Seq], l.feedTop = item.Cursor, max(l.feedTop, item.Seq)
	if _, ok := l.hashes[item.IDHash]; !ok {
		l.hashes[item.IDHash] = history.Thing{Name: name(item.IDHash.String())}
		for _, w := range l.worlds {
			for n, id := range w.ids {
				l.hashes[id.Hash()] = history.Thing{World: w.number, Name: n}
			}
		}
	}
	return history.FeedItem{Seq: item.Seq, Thing: l.hashes[item.IDHash]}
}

// recentPlace returns a place near the feed's end whose cursor is known.
func (l *Workload) recentPlace() uint64 {
	after := l.feedTop - min(l.feedTop, l.rng.Uint64N(5))
	for after > 0 && l.cursors[after] == "" {
		after--
	}
	return after
}

// follow is a relying service that hears of each revocation as it happens, and
// moves between the nodes by itself.
func (l *Workload) follow(ctx context.Context) {
	var last fayid.Revocation
	for ctx.Err() == nil {
		// Each turn takes the members anew, and so also resumes from a cursor.
		turn, cancel := context.WithTimeout(ctx, 2*attemptTimeout)
		l.mu.Lock()
		roaming := l.roaming.client
		l.mu.Unlock()
		for item, err := range roaming.Follow(turn, last.Cursor) {
			if err != nil {
				if turn.Err() == nil && !errors.Is(err, fayid.ErrUnavailable) {
					l.troubled("following the feed: " + err.Error())
					<-turn.Done()
				}
				break
			}
			now := time.Since(l.start)
			l.mu.Lock()
			l.ops = append(l.ops, history.Op{
				Request: request{Verb: history.FollowFeed, After: last.Seq}, Node: anyNode, Call: now, Return: now,
				Outcome: history.Done, Answer: history.Answer{Feed: []history.FeedItem{l.feedItem(item)}},
			})
			l.mu.Unlock()
			last = item
		}
		cancel()
	}
}
