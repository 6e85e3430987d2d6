package fayid_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/fayid/fayid"
)

func ExampleParseID() {
	id, err := fayid.ParseID("ORG_Acme")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(id, id.Kind())

	_, err = fayid.ParseID("org_acme ")
	fmt.Println(err)
	// Output:
	// org_acme ORGANIZATION_ID
	// whitespace at position 9 (MALFORMED_FAYID_STRING)
}

func ExampleKey() {
	human := fayid.GenerateKey()
	persona := human.IFayKey(0)

	// The root alone gives the same persona again, on any device.
	again := fayid.NewKey(human.RevealSeed()).IFayKey(0)
	fmt.Println(again.Public().IFayID() == persona.Public().IFayID())
	fmt.Println(human, human.HumanID())
	// Output:
	// true
	// key_[redacted] hid_[redacted]
}

func ExampleRequest_Sign() {
	human := fayid.GenerateKey()
	persona := human.IFayKey(0)
	info := fayid.Info{Cluster: "example-cluster", TimeSec: 1800000000} // from GET /v1/info

	signed, err := fayid.Request{
		Audience:     info.Cluster,
		Nonce:        fayid.NewNonce(),
		ExpiresAtSec: info.TimeSec + 60,
		Params:       fayid.CreateIFay{PublicKey: persona.Public()},
	}.Sign(human, persona)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("POST /v1/intents/%s\n%.40s...\n", signed.Intent(), signed.Body())
	// Output:
	// POST /v1/intents/create-ifay
	// {"request":{"audience":"example-cluster"...
}

func ExampleError() {
	err := fmt.Errorf("rotating: %w", fayid.ErrRevoked.With("the role is revoked"))
	fmt.Println(errors.Is(err, fayid.ErrRevoked), errors.Is(err, fayid.ErrNotFound))
	// Output: true false
}
