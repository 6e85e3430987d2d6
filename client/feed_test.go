package client_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fayid/fayid"
	"github.com/fayid/fayid/client"
)

func feedPage(seqs ...uint64) http.HandlerFunc {
	var page fayid.Page[fayid.Revocation]
	for _, seq := range seqs {
		page.Next = fayid.Cursor(strconv.FormatUint(seq, 10))
		page.Items = append(page.Items, fayid.Revocation{Seq: seq, Cursor: page.Next})
	}
	return reply(page)
}

// growingFeed serves a feed that gains an item every 20 s.
func growingFeed() http.HandlerFunc {
	began := time.Now()
	return func(w http.ResponseWriter, r *http.Request) {
		after, _ := strconv.ParseUint(r.FormValue("after"), 10, 64)
		wait, _ := time.ParseDuration(r.FormValue("wait"))
		due := time.Until(began.Add(time.Duration(after+1) * 20 * time.Second))
		time.Sleep(min(due, wait))
		if due <= wait {
			feedPage(after+1)(w, r)
		} else {
			reply(fayid.Page[fayid.Revocation]{Next: fayid.Cursor(strconv.FormatUint(after, 10))})(w, r)
		}
	}
}

func TestFollowMovesBetweenNodes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		feed := growingFeed()
		n := newNetwork(t, script(feed, hang, feed), script(feed, feed, loseReply, feed), script(refuse(fayid.ErrUnavailable), feed), nil)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var seqs []uint64
		var last error
		for item, err := range n.client(client.Config{}).Follow(ctx, "") {
			if last = err; err != nil {
				break
			}
			if seqs = append(seqs, item.Seq); len(seqs) == 6 {
				cancel()
			}
		}
		if !slices.Equal(seqs, []uint64{1, 2, 3, 4, 5, 6}) || !errors.Is(last, context.Canceled) {
			t.Errorf("got %v, then %v", seqs, last)
		}
	})
}

func TestFollowReportsAnOutageAndGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		back := time.Now().Add(20 * time.Second)
		later := script(feedPage(2), refuse(fayid.ErrWrongAudience))
		n := newNetwork(t, script(feedPage(1), func(w http.ResponseWriter, r *http.Request) {
			if time.Now().Before(back) {
				refuse(fayid.ErrUnavailable)(w, r)
			} else {
				later(w, r)
			}
		}))
		var story []string
		for item, err := range n.client(client.Config{}).Follow(t.Context(), "") {
			if problem, ok := errors.AsType[*fayid.Error](err); ok {
				story = append(story, string(problem.Code))
			} else {
				story = append(story, string(item.Cursor))
			}
		}
		if got, want := strings.Join(story, " "), "1 UNAVAILABLE 2 WRONG_AUDIENCE"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestRevocationsNeverPassesOverAGapOrRepeat(t *testing.T) {
	end := reply(fayid.Page[fayid.Revocation]{Next: "9"})
	for name, c := range map[string]struct {
		after  fayid.Cursor
		node   http.HandlerFunc
		want   []uint64
		broken bool
	}{
		"whole":        {"", script(feedPage(1, 2), feedPage(3), end), []uint64{1, 2, 3}, false},
		"resumed":      {"7", script(feedPage(8, 9), end), []uint64{8, 9}, false},
		"gap":          {"", script(feedPage(1), feedPage(3), end), []uint64{1}, true},
		"repeat":       {"", script(feedPage(1, 2), feedPage(2), end), []uint64{1, 2}, true},
		"no beginning": {"", script(feedPage(2), end), nil, true},
	} {
		simulate(t, name, func(t *testing.T) {
			var seqs []uint64
			var last error
			for item, err := range newNetwork(t, c.node).client(client.Config{}).Revocations(t.Context(), c.after) {
				if last = err; err == nil {
					seqs = append(seqs, item.Seq)
				}
			}
			if !slices.Equal(seqs, c.want) || (last != nil) != c.broken {
				t.Errorf("got %v, then %v", seqs, last)
			}
		})
	}
}
