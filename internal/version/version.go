// Package version says which build this is.
package version

import "runtime/debug"

// release is set by the release script, with -ldflags -X.
var release string

// String returns the release's name, else the module version that the Go tool
// recorded, else "devel" when it recorded none.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
