// Package fayid is the vocabulary of a FayID cluster: identifiers, keys,
// signed requests, records and errors. It does no I/O.
//
// Most programs start with the client package and meet these types there.
// [ParseID] reads an identifier, [Key] derives all of a person's keys from one
// root, and [Request.Sign] makes the body of a signed request.
package fayid

// Version is the protocol version that requests and records carry.
const Version = "1.0"
