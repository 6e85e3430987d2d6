package directhttp

import (
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	maxIdle     = 1024 // to one origin
	idleTimeout = 45 * time.Second
	justNow     = time.Millisecond
)

// A pool holds idle connections, those of each origin from the oldest to the newest.
type pool struct {
	mu      sync.Mutex
	idle    map[origin][]*conn
	pruning *time.Timer // set while there are any
}

// take skips connections that the server has closed. A request written to one
// would look as if it might have arrived. That is no harm to a GET, which saves
// the check on a connection that has only just answered.
func (p *pool) take(to origin, method string) *conn {
	for {
		c := p.newest(to)
		if c == nil || method == http.MethodGet && time.Since(c.idleSince) < justNow || c.quiet() {
			return c
		}
		c.close()
	}
}

func (p *pool) newest(to origin) (c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if idle := p.idle[to]; len(idle) > 0 {
		last := len(idle) - 1
		c, idle[last], p.idle[to] = idle[last], nil, idle[:last]
	}
	return c
}

func (p *pool) keep(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle[c.origin]) == maxIdle {
		c.close()
		return
	}
	if p.pruning == nil {
		p.idle = map[origin][]*conn{}
		p.pruning = time.AfterFunc(idleTimeout, func() { p.prune(time.Now().Add(-idleTimeout)) })
	}
	c.idleSince = time.Now()
	p.idle[c.origin] = append(p.idle[c.origin], c)
}

// prune closes the connections that were idle at cutoff.
func (p *pool) prune(cutoff time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	left := 0
	for to, idle := range p.idle {
		p.idle[to] = slices.DeleteFunc(idle, func(c *conn) bool {
			old := !c.idleSince.After(cutoff)
			if old {
				c.close()
			}
			return old
		})
		left += len(p.idle[to])
	}
	switch {
	case left > 0:
		p.pruning.Reset(idleTimeout / 3)
	case p.pruning != nil:
		p.pruning.Stop()
		p.pruning = nil
	}
}
