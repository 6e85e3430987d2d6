package main

import (
	"os"
	"os/exec"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	kernelSlack = 50 * time.Microsecond
	nodeSlack   = 500 * time.Microsecond
)

// A node lets the kernel end its sleeps a little late, unless its operator has set
// a timer slack. Otherwise Go's monitor thread wakes 4,000 times a second, which
// is nearly half of a loaded node's context switches.
//
// That thread starts before any code here, and it takes privilege to change another
// thread's slack. So the program sets its own and starts over, under the same process
// ID. Only init is sure of the main thread, which holds any parent-death signal.
func init() {
	if !slices.Contains(os.Args, "serve") || timerSlack() != kernelSlack {
		return
	}
	path, err := exec.LookPath(os.Args[0])
	if err != nil || !isThisProgram(path) {
		return
	}
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil ||
		unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(nodeSlack), 0, 0, 0) != nil || timerSlack() != nodeSlack {
		return
	}
	_ = syscall.Exec(path, os.Args, os.Environ())        // if that is denied, the node is only slower,
	_ = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &files) // once it has back the limit that Exec lowered
}

func timerSlack() time.Duration {
	ns, _ := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	return time.Duration(ns)
}

func isThisProgram(path string) bool {
	found, err := os.Stat(path)
	running, unknown := os.Stat("/proc/self/exe")
	return err == nil && unknown == nil && os.SameFile(found, running)
}
