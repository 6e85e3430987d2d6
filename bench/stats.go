package main

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// median returns the middle value, or the mean of the middle two. It is NaN for none.
func median(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// A sample is one operation that succeeded.
type sample struct {
	began time.Duration // since epoch, so that millions of samples hold no pointer
	took  time.Duration
}

var epoch = time.Now()

func now() time.Duration { return time.Since(epoch) }

// A tally is what some load came to.
type tally struct {
	samples []sample
	elapsed time.Duration
	errors  int // wrong answers included
	first   error
}

func (t *tally) note(began time.Duration, err error) {
	if err != nil {
		t.fail(err)
		return
	}
	t.samples = append(t.samples, sample{began, now() - began})
}

// fail counts err, unless it is nil.
func (t *tally) fail(err error) {
	if err != nil {
		t.addErrors(tally{errors: 1, first: err})
	}
}

func (t *tally) addErrors(other tally) {
	t.errors, t.first = t.errors+other.errors, cmp.Or(t.first, other.first)
}

func (t *tally) add(other tally) {
	t.samples = append(t.samples, other.samples...)
	t.addErrors(other)
}

// rate returns the successes a second.
func (t tally) rate() float64 { return float64(len(t.samples)) / t.elapsed.Seconds() }

// percentile returns a latency in milliseconds, by nearest rank. It is NaN for none.
func (t tally) percentile(p int) float64 {
	if len(t.samples) == 0 {
		return math.NaN()
	}
	took := make([]time.Duration, len(t.samples))
	for i, s := range t.samples {
		took[i] = s.took
	}
	slices.Sort(took)
	return millis(took[max((p*len(took)+99)/100, 1)-1])
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// A span is a stretch of time since epoch.
type span struct{ from, to time.Duration }

// split separates the samples that overlap any of spans from the rest.
func (t tally) split(spans []span) (inside, outside tally) {
	for _, s := range t.samples {
		side := &outside
		if slices.ContainsFunc(spans, func(p span) bool { return s.began <= p.to && s.began+s.took >= p.from }) {
			side = &inside
		}
		side.samples = append(side.samples, s)
	}
	return inside, outside
}
