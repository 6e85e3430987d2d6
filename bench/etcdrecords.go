package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/hex"
	"fmt"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/fayid/fayid"
)

// etcdValue is what FayID answers for a persona. etcd keeps it under the persona's ID.
func etcdValue(key fayid.PublicKey) string {
	id := key.IFayID().String()
	return `{"version":"1.0","kind":"IFAY_ID","id":"` + id + `","ownerKind":"HUMAN","ownerRef":"gmcref_` + id[len("ifay_"):] +
		`","publicKeyHex":"` + key.String() + `","createdAt":"2026-01-02T03:04:05Z","revoked":false}`
}

var (
	etcdValueSize = len(etcdValue(fayid.PublicKey{}))
	etcdKeyOffset = bytes.Index([]byte(etcdValue(fayid.PublicKey{})), []byte(fayid.PublicKey{}.String()))
)

// checkValue does not decode the record, as an application would have to, and
// as FayID's client does. That is in etcd's favour.
func checkValue(found []*mvccpb.KeyValue, key fayid.PublicKey) error {
	var want [2 * len(key)]byte
	hex.Encode(want[:], key[:])
	if len(found) != 1 || len(found[0].Value) != etcdValueSize || !bytes.HasPrefix(found[0].Value[etcdKeyOffset:], want[:]) {
		return errWrong
	}
	return nil
}

func (e *etcd) prepare(_ context.Context, n int) ([]write, error) {
	writes := make([]write, n)
	for i := range writes {
		key := hashedKey('e', e.prepared+i)
		writes[i] = write{key: key, name: key.IFayID().String(), value: etcdValue(key)}
	}
	e.prepared += n
	return writes, nil
}

func (e *etcd) plainHTTP(node int) plainEndpoint {
	address := e.ports[node].API
	name := func(key fayid.PublicKey) []byte {
		return base64.StdEncoding.AppendEncode(nil, []byte(key.IFayID().String()))
	}
	const head = "POST /v3/kv/range HTTP/1.1\r\nHost: %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"
	return plainEndpoint{
		address: address,
		request: func(b []byte, key fayid.PublicKey) []byte {
			name := name(key)
			return fmt.Appendf(b, head+`{"key":"%s"}`, address, len(`{"key":""}`)+len(name), name)
		},
		answers: func(body []byte, key fayid.PublicKey) bool {
			return len(body) > base64.StdEncoding.EncodedLen(etcdValueSize) && bytes.Contains(body, name(key))
		},
	}
}

// connect returns one client for all callers, as etcd's manual advises: gRPC
// then shares a connection to each member, and its system calls, among them.
func (e *etcd) connect(nodes ...int) (session, error) {
	c, err := e.newClient(nodes...)
	return etcdSession{c}, err
}

type etcdSession struct{ *clientv3.Client }

func (s etcdSession) resolve(ctx context.Context, key fayid.PublicKey, stale bool) error {
	var options []clientv3.OpOption
	if stale {
		options = append(options, clientv3.WithSerializable())
	}
	answer, err := s.Get(ctx, key.IFayID().String(), options...)
	if err != nil {
		return err
	}
	return checkValue(answer.Kvs, key)
}

func (s etcdSession) resolveBatch(ctx context.Context, keys []fayid.PublicKey) error {
	gets := make([]clientv3.Op, len(keys))
	for i, key := range keys {
		gets[i] = clientv3.OpGet(key.IFayID().String())
	}
	answer, err := s.Txn(ctx).Then(gets...).Commit()
	if err == nil && len(answer.Responses) != len(keys) {
		return errWrong
	}
	for i := 0; err == nil && i < len(keys); i++ {
		err = checkValue(answer.Responses[i].GetResponseRange().GetKvs(), keys[i])
	}
	return err
}

func (s etcdSession) create(ctx context.Context, w *write) error {
	absent := clientv3.Compare(clientv3.CreateRevision(w.name), "=", 0)
	answer, err := s.Txn(ctx).If(absent).Then(clientv3.OpPut(w.name, w.value)).Commit()
	if err == nil && !answer.Succeeded {
		return errWrong
	}
	return err
}

func (s etcdSession) close() { _ = s.Close() }
