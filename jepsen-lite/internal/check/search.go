package check

import (
	"fmt"
	"hash/maphash"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/fayid/fayid/jepsen-lite/internal/history"
	"github.com/fayid/fayid/jepsen-lite/internal/model"
)

// A prefix is the state of Porcupine's search after some operations.
//
// An operation that changes nothing, and that can come next, may as well: moving
// it forward in a legal order leaves that order legal. So a prefix insists on
// it, which spares the search every subset of the reads that overlap.
type prefix struct {
	world *model.World
	rest  []*history.Op // in the order of their calls
	due   *history.Op   // what must come next, if anything
}

func newPrefix(world *model.World, rest []*history.Op) prefix {
	p := prefix{world: world, rest: rest}
	firstReturn := time.Duration(math.MaxInt64)
	for _, op := range rest {
		if op.Call > firstReturn {
			break
		}
		firstReturn = min(firstReturn, op.Return)
		if !model.OnlyObserves(op) {
			continue
		}
		if _, ok := world.Step(op); ok {
			p.due = op
			break
		}
	}
	return p
}

func (p prefix) step(op *history.Op) (prefix, bool) {
	if p.due != nil && p.due != op {
		return p, false
	}
	world, ok := p.world.Step(op)
	if !ok {
		return p, false
	}
	i := slices.Index(p.rest, op)
	return newPrefix(world, slices.Concat(p.rest[:i], p.rest[i+1:])), true
}

var hashSeed = maphash.MakeSeed()

// contractFor returns the model for one world's operations, which are in the
// order of their calls.
func contractFor(operations []porcupine.Operation) porcupine.Model {
	var ops []*history.Op
	for _, o := range operations {
		ops = append(ops, o.Input.(*history.Op))
	}
	// Porcupine compares states only after the same operations, so the rest agree.
	fingerprint := func(p any) string { return p.(prefix).world.Fingerprint() }
	return porcupine.Model{
		Init: func() any { return newPrefix(model.Empty(), ops) },
		Step: func(p, op, _ any) (bool, any) {
			next, ok := p.(prefix).step(op.(*history.Op))
			return ok, next
		},
		Equal: func(a, b any) bool { return fingerprint(a) == fingerprint(b) },
		Hash:  func(p any) uint64 { return maphash.String(hashSeed, fingerprint(p)) },
		DescribeOperation: func(input, _ any) string {
			op := input.(*history.Op)
			result := op.Result()
			if len(op.Records) > 2 {
				result = "ok"
			}
			return fmt.Sprintf("#%d %v ⇒ %s", op.ID, op.Request, result)
		},
		DescribeOperationMetadata: func(op any) string { return op.(*history.Op).String() },
		DescribeState:             func(p any) string { return p.(prefix).world.String() },
	}
}
