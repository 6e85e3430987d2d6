package client

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"
)

// How long a node is passed over after it failed. Trying a silent one again
// costs a caller seconds, and one that says no costs next to nothing.
const (
	shortRest = time.Second
	longRest  = 15 * time.Second
)

// An endpointSet takes turns among a cluster's nodes, and remembers which of
// them failed.
type endpointSet struct {
	urls []url.URL

	mu        sync.Mutex
	turn      int
	restUntil []time.Time // zero while a node is well
}

func newEndpointSet(endpoints []string) (*endpointSet, error) {
	if len(endpoints) == 0 {
		return nil, errors.New("no endpoint is given: name at least one node, such as http://127.0.0.1:7400")
	}
	s := new(endpointSet)
	for i, text := range endpoints {
		// The text is not repeated, since it may hold a password.
		u, err := url.Parse(strings.TrimSpace(text))
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
			return nil, fmt.Errorf("endpoint %d is not an http or https URL, such as http://127.0.0.1:7400", i+1)
		}
		if u.User != nil || u.RawQuery != "" || u.Fragment != "" {
			return nil, fmt.Errorf("endpoint %d has user information, a query or a fragment", i+1)
		}
		base := url.URL{Scheme: u.Scheme, Host: u.Host, Path: strings.TrimRight(u.Path, "/")}
		if !slices.Contains(s.urls, base) {
			s.urls = append(s.urls, base)
		}
	}
	s.restUntil = make([]time.Time, len(s.urls))
	return s, nil
}

// pick returns the next node that is well or has rested, or else the one whose
// rest ends first.
func (s *endpointSet) pick() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	soonest := s.turn
	for range s.urls {
		i := s.turn
		s.turn = (i + 1) % len(s.urls)
		if s.restUntil[i].IsZero() {
			return i
		}
		if now := time.Now(); !s.restUntil[i].After(now) {
			// One caller finds out whether it is back, while the rest stay away.
			s.restUntil[i] = now.Add(longRest)
			return i
		}
		if s.restUntil[i].Before(s.restUntil[soonest]) {
			soonest = i
		}
	}
	return soonest
}

// report records how node i did. A rest of 0 says that it is well.
func (s *endpointSet) report(i int, rest time.Duration) {
	var until time.Time
	if rest > 0 {
		until = time.Now().Add(rest)
	}
	s.mu.Lock()
	s.restUntil[i] = until
	s.mu.Unlock()
}
