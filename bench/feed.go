package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"github.com/fayid/fayid"
)

// A listener follows the feed from its beginning, and calls heard at each item,
// until ctx ends. It fails if an item is not the wanted one.
type listener func(ctx context.Context, node int, want []fayid.IDHash, heard func()) error

// feedStreams measures listeners to the event stream.
func (s solo) feedStreams(ctx context.Context, name string) error {
	via := &http.Transport{DisableCompression: true}
	defer via.CloseIdleConnections()
	return s.feed(ctx, name, func(ctx context.Context, node int, want []fayid.IDHash, heard func()) error {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.f.URLs()[node]+"/v1/revocations", nil)
		if err != nil {
			return err
		}
		request.Header.Set("Accept", "text/event-stream")
		response, err := via.RoundTrip(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return fmt.Errorf("the stream is refused with %s", response.Status)
		}
		lines := bufio.NewScanner(response.Body)
		for i := 0; lines.Scan(); {
			if data, ok := bytes.CutPrefix(lines.Bytes(), []byte("data:")); ok {
				if i == len(want) || !bytes.Contains(data, []byte(want[i].String())) {
					return fmt.Errorf("%w: %.200q", errWrong, data)
				}
				heard()
				i++
			}
		}
		return errors.Join(io.ErrUnexpectedEOF, lines.Err())
	})
}

// feedPolls measures the Go client's Follow, which makes long polls.
func (s solo) feedPolls(ctx context.Context, name string) error {
	return s.feed(ctx, name, func(ctx context.Context, node int, want []fayid.IDHash, heard func()) error {
		c, err := s.f.newClient(node)
		if err != nil {
			return err
		}
		defer c.Close()
		i := 0
		for item, err := range c.Follow(ctx, "") {
			if err != nil {
				return err
			}
			if i == len(want) || item.IDHash != want[i] {
				return errWrong
			}
			heard()
			i++
		}
		return io.ErrUnexpectedEOF
	})
}

// feed revokes personas one at a time, with listeners spread over the nodes.
// The first revocation only shows that all of them are listening.
func (s solo) feed(ctx context.Context, name string, listen listener) error {
	if _, err := s.fill(ctx, 1+s.revocations); err != nil {
		return err
	}
	want := make([]fayid.IDHash, s.held)
	for i := range want {
		want[i] = s.key(i).IFayID().Hash()
	}
	ctx, cancel := context.WithCancelCause(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel(nil)
	heard := make(chan time.Duration, s.listeners*len(want))
	for i := range s.listeners {
		wg.Go(func() { cancel(listen(ctx, i%len(allNodes), want, func() { heard <- now() })) })
	}
	var fromSending, fromAnswer tally
	revoke := func(i int) error {
		request, err := s.f.client.Sign(ctx, fayid.Revoke{ID: s.key(i).IFayID()}, s.f.owners[i%owners], fayid.Key{})
		if err != nil {
			return err
		}
		sleep(ctx, 200*time.Millisecond+rand.N(100*time.Millisecond))
		sent := now()
		if err := s.f.client.Send(ctx, request, nil); err != nil {
			return errors.Join(err, context.Cause(ctx))
		}
		answered, late := now(), time.After(overtime)
		for n := range s.listeners {
			select {
			case at := <-heard:
				fromSending.samples = append(fromSending.samples, sample{sent, at - sent})
				fromAnswer.samples = append(fromAnswer.samples, sample{answered, max(at-answered, 0)})
			case <-late:
				return fmt.Errorf("only %d listeners heard of a revocation within %v", n, overtime)
			case <-ctx.Done():
				return fmt.Errorf("a listener stopped: %w", context.Cause(ctx))
			}
		}
		return nil
	}
	if err := revoke(0); err != nil {
		return err
	}
	fromSending, fromAnswer = tally{}, tally{}
	result := s.observe(ctx, name, func() (t tally) {
		began := now()
		for i := 1; i < len(want) && t.errors == 0; i++ {
			t.fail(revoke(i))
		}
		t.elapsed = now() - began
		return t
	})
	progress("%s: %s", name, result.detail)
	name = fmt.Sprintf("%s: %d listeners, ", name, s.listeners)
	s.rep.note(name+"p50 from sending", fromSending.percentile(50), "ms", target{}, result.tally)
	s.rep.note(name+"p99 from sending", fromSending.percentile(99), "ms", atMost(100), result.tally)
	s.rep.note(name+"p99 from the answer", fromAnswer.percentile(99), "ms", atMost(100), result.tally)
	return nil
}
