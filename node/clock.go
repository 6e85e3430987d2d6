package node

import (
	"sync"
	"time"

	"github.com/fayid/fayid/transport"
)

const (
	// Clocks are taken to agree within 5 s; the rest is for the measurement.
	clockTolerance = 5500 * time.Millisecond
	sampleLife     = 10 * time.Second
)

// A clock says whether this node's time can be trusted.
//
// The committed time never goes back, so one stamp from a clock a year ahead
// would expire everything and refuse every request for that year. So only the
// leader's clock is ever used, and only while a majority of voters agree with
// it. Their readings are carried forward by the monotonic clock, so a jump of
// this node's wall clock is caught at its very next use.
type clock struct {
	self   transport.ID
	now    func() time.Time
	voters func() []transport.ID

	mu      sync.Mutex
	samples map[transport.ID]sample
}

type sample struct {
	theirs, ours time.Time // wall clocks, at one moment
	taken        time.Time // monotonic
}

func newClock(self transport.ID, now func() time.Time, voters func() []transport.ID) *clock {
	return &clock{self: self, now: func() time.Time { return now().Round(0) }, voters: voters, samples: map[transport.ID]sample{}}
}

// observe records a peer's reading, which was asked for at asked.
func (c *clock) observe(id transport.ID, theirs, asked time.Time) {
	s := sample{theirs.Add(time.Since(asked) / 2), c.now(), time.Now()}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.samples[id] = s
	for id, s := range c.samples {
		if time.Since(s.taken) > sampleLife {
			delete(c.samples, id)
		}
	}
}

func near(a, b time.Time) bool { return a.Sub(b).Abs() <= clockTolerance }

// poll returns this node's time and whether a majority agrees with it. If not,
// others is the time on which a majority of the other voters agree, or zero.
func (c *clock) poll() (ours time.Time, agreed bool, others time.Time) {
	voters := c.voters()
	c.mu.Lock()
	defer c.mu.Unlock()
	ours = c.now()
	var readings []time.Time
	agreeing := 0
	for _, id := range voters {
		if s, ok := c.samples[id]; id == c.self {
			agreeing++
		} else if ok && time.Since(s.taken) <= sampleLife {
			reading := s.theirs.Add(time.Since(s.taken))
			// It must have agreed when it was taken, too. Otherwise a fault that
			// moves from that node to this one would look like two that agree.
			if readings = append(readings, reading); near(reading, ours) && near(s.theirs, s.ours) {
				agreeing++
			}
		}
	}
	if agreeing >= majority(len(voters)) {
		return ours, true, time.Time{}
	}
	for _, reading := range readings {
		agreeing = 0
		for _, other := range readings {
			if near(reading, other) {
				agreeing++
			}
		}
		if agreeing >= majority(len(voters)) {
			return ours, false, reading
		}
	}
	return ours, false, time.Time{}
}

// vouched returns this node's Unix time if a majority agrees with it, or else 0.
func (c *clock) vouched() int64 {
	if ours, agreed, _ := c.poll(); agreed {
		return ours.Unix()
	}
	return 0
}

// outvoted reports whether a majority is known to have another time.
func (c *clock) outvoted() bool {
	ours, _, others := c.poll()
	return !others.IsZero() && !near(ours, others)
}

// best returns the likeliest time, for clients to set theirs by.
func (c *clock) best() time.Time {
	ours, _, others := c.poll()
	if others.IsZero() {
		return ours
	}
	return others
}
