// Package verdict holds the answer of /v1/grants/verify, which the Go client
// hands on in parts.
package verdict

import "github.com/fayid/fayid"

// A Verdict is the answer for a grant that holds. One that does not is an error.
type Verdict struct {
	Valid   bool           `json:"valid"`
	Grant   fayid.Grant    `json:"grant"`
	Receipt *fayid.Receipt `json:"receipt,omitzero"`
}
