package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"syscall"

	"github.com/fayid/fayid"
)

var (
	errInterrupted = errors.New("interrupted")
	// errShown is for a failure that the command's output has described.
	errShown = errors.New("failed")
)

// A usageError is a command line that makes no sense, whatever the cluster holds.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// An advisedError also says what to do next.
type advisedError struct {
	error
	advice string
}

func (e advisedError) Unwrap() error { return e.error }

func advise(err error, advice string) error { return advisedError{err, advice} }

// report tells of a command's failure, and of output that was lost.
func (a *app) report(err error) {
	// A reader that has seen enough, such as head, needs no explanation.
	if lost := a.out.err; lost != nil && (a.ifLost != "" || !errors.Is(lost, syscall.EPIPE)) {
		a.log.line("fayctl: cannot write the output: %s", lost)
		if a.ifLost != "" {
			a.log.line("%s", a.ifLost)
		}
	}
	if err == nil || errors.Is(err, errShown) || errors.Is(err, a.out.err) {
		return
	}
	if errors.Is(err, context.Canceled) && !errors.Is(err, fayid.ErrOutcomeUnknown) {
		a.log.line("fayctl: %s", errInterrupted)
		return
	}
	a.log.line("fayctl: %s", err)
	if advice := adviceFor(err); advice != "" {
		a.log.line("%s", advice)
	}
}

func adviceFor(err error) string {
	if e, ok := errors.AsType[advisedError](err); ok {
		return e.advice
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return "If the cluster has a certificate authority of its own, name it with --ca-file."
	}
	if e, ok := errors.AsType[*fayid.Error](err); ok && e.RetryAfter > 0 {
		return fmt.Sprintf("Try again in %v.", e.RetryAfter)
	}
	switch {
	case errors.Is(err, fayid.ErrOutcomeUnknown):
		return "See whether it took effect (with list, resolve or cluster status) before you repeat it."
	case errors.Is(err, syscall.ECONNREFUSED):
		return `Name a running cluster with --endpoints or FAYID_ENDPOINTS. "fayidd dev" starts one on this machine.`
	}
	return ""
}
