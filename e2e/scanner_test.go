package e2e

import (
	"bytes"
	"encoding/base32"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A scanner looks for secrets in any encoding: raw, hex, decimal, URL-escaped,
// base32 or base64, in either case, alone or inside something longer.
type scanner struct {
	needles map[[needleSize]byte]string // to the secret's label
	starts  [1 << 16]bool               // their first two bytes, which spares most look-ups
}

// A spelling is known by a window that is short enough for the shortest secret.
const needleSize = 16

func (s *scanner) add(label string, secret []byte) {
	decimal := strings.Trim(fmt.Sprintf("%d", secret), "[]")
	spellings := []string{string(secret), hex.EncodeToString(secret), decimal, strings.ReplaceAll(decimal, " ", ","), url.QueryEscape(string(secret))}
	for shift := range 5 { // inside something longer, it may begin anywhere in a group
		part := secret[shift:]
		spellings = append(spellings, base32.StdEncoding.EncodeToString(part), base64.StdEncoding.EncodeToString(part), base64.URLEncoding.EncodeToString(part))
	}
	if s.needles == nil {
		s.needles = map[[needleSize]byte]string{}
	}
	for _, spelling := range spellings {
		needle := [needleSize]byte(lowerASCII([]byte(spelling)))
		s.needles[needle], s.starts[int(needle[0])<<8|int(needle[1])] = label, true
	}
}

func lowerASCII(data []byte) []byte {
	lower := make([]byte, len(data))
	for i, b := range data {
		if lower[i] = b; 'A' <= b && b <= 'Z' {
			lower[i] |= 0x20
		}
	}
	return lower
}

// search returns a sentence for each secret in each place.
func (s *scanner) search(places map[string][]byte) (finds []string) {
	for place, data := range places {
		for data = lowerASCII(data); len(data) >= needleSize; data = data[1:] {
			if !s.starts[int(data[0])<<8|int(data[1])] {
				continue
			}
			if label, ok := s.needles[[needleSize]byte(data)]; ok {
				finds = append(finds, label+" is in "+place)
			}
		}
	}
	slices.Sort(finds)
	return slices.Compact(finds)
}

// filesOf returns n's log and every file of its data directory, by path.
func (c cluster) filesOf(n member) map[string][]byte {
	files := map[string][]byte{n.LogFile: []byte(n.Log())}
	c.ok(filepath.WalkDir(n.DataDir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var data []byte
			data, err = os.ReadFile(path)
			// Badger's files are mostly empty. A secret may end in zeros, so some stay.
			files[path] = append(bytes.TrimRight(data, "\x00"), make([]byte, needleSize)...)
		}
		if errors.Is(err, fs.ErrNotExist) { // a running node has just removed it
			return nil
		}
		return err
	}))
	return files
}
