package api

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fayid/fayid"
)

// exchangeOn writes text, and describes the next n answers.
func exchangeOn(c net.Conn, text string, n int) (answers []string) {
	go io.WriteString(c, text) //nolint:errcheck // a refusal may cut it short
	for in := bufio.NewReader(c); len(answers) < n; {
		resp, err := http.ReadResponse(in, nil)
		if err != nil {
			return append(answers, err.Error())
		}
		body := must(io.ReadAll(resp.Body))
		resp.Body.Close()
		answers = append(answers, fmt.Sprint(resp.Status, resp.Close, slices.Sorted(maps.Keys(resp.Header)), string(body)))
	}
	return answers
}

func posting(path, body string) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: node\r\nContent-Length: %d\r\n\r\n%s", path, len(body), body)
}

func TestTheLaneAnswersAsNetHTTPDoes(t *testing.T) {
	head, batch := resolvePersona+" HTTP/1.1\r\nHost: node\r\n", batchOf(persona.String())
	post := "POST /v1/resolve HTTP/1.1\r\nHost: node\r\n"
	fillsTheParser := posting("/v1/resolve", batch+strings.Repeat(" ", 100))
	fillsTheParser = posting("/v1/resolve", batch+strings.Repeat(" ", 100+parserBuffer-len(fillsTheParser)))
	for text, answers := range map[string]int{
		fillsTheParser + head + "\r\n":                                                    2,
		head + "\r\n":                                                                     1,
		head + "Connection: close\r\n\r\n":                                                1,
		head + "\r\n" + head + "\r\n":                                                     2,
		head + "Host: other\r\n\r\n":                                                      1,
		head + "Content-Length : 5\r\n\r\n":                                               1,
		head + "Bad: a\x00b\r\n\r\n":                                                      1,
		head + "Expect: wonders\r\n\r\n":                                                  1,
		head + "Content-Length: 1\r\n\r\nG":                                               1,
		strings.Replace(head, "node", "no/de", 1) + "\r\n":                                1,
		strings.Replace(head, "Host: node\r\n", "", 1) + "\r\n":                           1,
		strings.Replace(head, "HTTP/1.1", "HTTP/1.0", 1) + "\r\n":                         1,
		"GET /v1/resolve/nonsense HTTP/1.1\r\nHost: node\r\n\r\n":                         1,
		"GET /v1/auth HTTP/1.1\r\nHost: node\r\n\r\n":                                     1,
		posting("/v1/resolve", batch):                                                     1,
		posting("/v1/resolve", batch) + head + "\r\n":                                     2,
		posting("/v1/resolve", batchOf(slices.Repeat([]string{persona.String()}, 50)...)): 1,
		post + "Content-Length: 2\r\nContent-Length: 3\r\n\r\n{}":                         1,
		post + fmt.Sprintf("Transfer-Encoding: chunked\r\nContent-Length: 4\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(batch), batch): 1,
	} {
		withRig(t, Config{}, func(r rig) {
			fresh, passedOn := r.dial(), r.dial()
			exchangeOn(passedOn, "GET /readyz HTTP/1.1\r\nHost: node\r\n\r\n", 1)
			if got, want := exchangeOn(fresh, text, answers), exchangeOn(passedOn, text, answers); !slices.Equal(got, want) {
				r.Errorf("%q gets\n%q, and from net/http\n%q", text, got, want)
			}
		})
	}
}

func TestALongAnswerThatIsNotReadKeepsItsRoom(t *testing.T) {
	withRig(t, Config{}, func(r rig) {
		for held, ids := range []int{1, 50} {
			must(io.WriteString(r.dial(), posting("/v1/resolve", batchOf(slices.Repeat([]string{persona.String()}, ids)...))))
			synctest.Wait()
			equal(r.T, "room held", r.server.room.classes[classRead].used.Load(), int64(held))
		}
	})
}

func TestShutdownLetsARequestInTheLaneFinish(t *testing.T) {
	withRig(t, Config{}, func(r rig) {
		hold := make(chan struct{})
		r.set(func(s *script) { s.hold = hold })
		idle, answered, stopped := r.dial(), make(chan struct{}), make(chan error)
		go func() {
			defer close(answered)
			r.do(signed(fayid.RegisterHuman{})).ok()
		}()
		synctest.Wait()
		go func() { stopped <- r.server.Shutdown(r.Context()) }()
		equal(r.T, "what an idle connection gets", string(must(io.ReadAll(idle))), "")
		close(hold)
		<-answered
		equal(r.T, "Shutdown", <-stopped, nil)
	})
}

func TestShutdownWaitsForABodyThatIsOnItsWay(t *testing.T) {
	withRig(t, Config{}, func(r rig) {
		c, stopped := r.dial(), make(chan error)
		head, body, _ := strings.Cut(posting("/v1/resolve", batchOf(persona.String())), "{")
		must(io.WriteString(c, head))
		synctest.Wait()
		go func() { stopped <- r.server.Shutdown(r.Context()) }()
		time.Sleep(readTimeout / 2)
		contains(r.T, exchangeOn(c, "{"+body, 1)[0], "200 OK", persona.String())
		equal(r.T, "Shutdown", <-stopped, nil)
	})
}

func TestABatchOfAHundredStaysInTheLane(t *testing.T) {
	for _, c := range []struct {
		ids, packet int
		gap         time.Duration
		passedOn    int64
	}{
		{100, laneBuffer, 0, 0}, {100, 1400, time.Millisecond, 0}, {100, 100, 0, 0},
		{100, 1400, time.Second, 1}, {100, 10, 0, 1}, {200, laneBuffer, 0, 1},
	} {
		withRig(t, Config{}, func(r rig) {
			var passedOn atomic.Int64
			synctest.Wait()
			r.server.http.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
				passedOn.Add(1)
				return withConn(ctx, c)
			}
			text := posting("/v1/resolve", batchOf(slices.Repeat([]string{persona.String()}, c.ids)...))
			conn := r.dial()
			for range 2 {
				for packet := range slices.Chunk([]byte(text), c.packet) {
					time.Sleep(c.gap)
					must(conn.Write(packet))
				}
				equal(r.T, "records", strings.Count(r.replyOn(conn, "a batch").ok().body, persona.String()), c.ids)
			}
			equal(r.T, fmt.Sprintf("connections passed on for %+v", c), passedOn.Load(), c.passedOn)
		})
	}
}
