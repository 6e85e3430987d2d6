package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/fayid/fayid/jepsen-lite/internal/check"
	"github.com/fayid/fayid/jepsen-lite/internal/history"
)

// The plot's edges, in the units of the page's viewBox. Faults are named above it.
const (
	plotLeft, plotRight = 60.0, 1120.0
	plotTop, plotBottom = 90.0, 400.0
	labelWidth          = 17

	fastest, slowest = 100 * time.Microsecond, 10 * time.Second
)

// A chart is latency over time, ready to be drawn.
type chart struct {
	Left, Right, Top, Bottom, Height float64

	Times, Latencies []tick
	Bands            []band
	Dots             []dots
	Marks            []tick // where violations showed
}

type tick struct {
	At    float64
	Label string
}

type band struct {
	history.Fault
	X, Width, RecoveryWidth float64
	LabelX                  float64 // 0 where there is no room for a label
}

// dots are all the attempts with one outcome, as one path of points.
type dots struct {
	Outcome history.Outcome
	Path    string
}

func newChart(run *history.Run, j *check.Judgement) chart {
	end := time.Second
	for _, op := range run.Ops {
		end = max(end, op.Return)
	}
	for _, f := range run.Faults {
		end = max(end, f.Recovered)
	}
	x := func(t time.Duration) float64 {
		return math.Round(plotLeft + (plotRight-plotLeft)*float64(t)/float64(end))
	}
	y := func(latency time.Duration) float64 {
		share := math.Log(float64(min(max(latency, fastest), slowest))/float64(fastest)) / math.Log(float64(slowest/fastest))
		return math.Round(plotBottom - (plotBottom-plotTop)*share)
	}

	c := chart{Left: plotLeft, Right: plotRight, Top: plotTop, Bottom: plotBottom, Height: plotBottom - plotTop}
	step := time.Second
	for _, longer := range []time.Duration{2, 5, 10, 30, 60, 300} {
		if end/step > 15 {
			step = longer * time.Second
		}
	}
	for t := time.Duration(0); t <= end; t += step {
		c.Times = append(c.Times, tick{x(t), t.String()})
	}
	for latency := fastest; latency <= slowest; latency *= 10 {
		c.Latencies = append(c.Latencies, tick{y(latency), latency.String()})
	}
	free := 0.0
	for _, f := range run.Faults {
		b := band{Fault: f, X: x(f.Start), Width: max(x(f.End)-x(f.Start), 2), RecoveryWidth: x(f.Recovered) - x(f.Start)}
		if free < b.X+labelWidth {
			b.LabelX = max(b.X, free)
			free = b.LabelX + labelWidth
		}
		c.Bands = append(c.Bands, b)
	}
	for _, outcome := range []history.Outcome{history.Done, history.Refused, history.NotApplied, history.Unknown} {
		var path strings.Builder
		drawn := map[[2]float64]bool{} // which bounds the page, however long the run
		for _, op := range run.Ops {
			if at := [2]float64{x(op.Call), y(op.Return - op.Call)}; op.Outcome == outcome && op.Verb != history.FollowFeed && !drawn[at] {
				drawn[at] = true
				fmt.Fprintf(&path, "M%g %gh0", at[0], at[1])
			}
		}
		c.Dots = append(c.Dots, dots{outcome, path.String()})
	}
	for _, r := range j.Results {
		for _, f := range r.Violations[:min(len(r.Violations), findingsShown)] {
			if len(f.Ops) > 0 {
				c.Marks = append(c.Marks, tick{x(f.Ops[len(f.Ops)-1].Call), r.Checker + ": " + f.Text})
			}
		}
	}
	return c
}
