// Package e2e holds no code, only tests that run real fayidd and fayctl
// processes on loopback. Start at cluster_test.go.
//
// The slowest run only with FAYID_TEST_LONG=1.
package e2e
