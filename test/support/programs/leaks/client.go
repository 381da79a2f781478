// net/http's client, against servers of its own. A trace must name each line marked LEAK, and none marked OK.
package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"time"
)

type metered struct {
	bytes int64
	net.Conn
}

func dial(c context.Context, network, to string) (net.Conn, error) {
	connection, err := (&net.Dialer{}).DialContext(c, network, to) // OK: every request shares it
	return &metered{Conn: connection}, err
}

type signing struct{ next http.RoundTripper }

func (s signing) RoundTrip(request *http.Request) (*http.Response, error) {
	return s.next.RoundTrip(request) // OK: it only passes the request on
}

func finish(response *http.Response, err error) {
	if err == nil {
		io.Copy(io.Discard, response.Body)
		response.Body.Close()
	}
}

func main() {
	answer := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Write(make([]byte, 9000)) })
	plain, secure := httptest.NewServer(answer).URL, httptest.NewTLSServer(answer)
	dialing := &http.Client{Transport: &http.Transport{DialContext: dial}}
	signed := &http.Client{Transport: signing{&http.Transport{}}}
	resting := &http.Client{Transport: &http.Transport{}}
	finish(secure.Client().Get(secure.URL))
	for round := 1; ; round++ {
		finish(dialing.Get(plain))                                      // OK, though it opens the connection
		dialing.Get(plain)                                              // LEAK borrower
		signed.Get(plain)                                               // LEAK behind a RoundTripper
		finish((&http.Client{Transport: &http.Transport{}}).Get(plain)) // LEAK a pool for each call
		go func() {
			runtime.LockOSThread() // The thread ends with the goroutine, so new ones keep coming.
			http.Get(plain)        // LEAK on a new thread
		}()
		if round%2 == 0 {
			secure.Client().Get(secure.URL) // LEAK TLS
		}
		if round%8 == 0 {
			finish(resting.Get(plain)) // OK: its connection lies idle in between
		}
		fmt.Println("round", round)
		time.Sleep(300 * time.Millisecond)
	}
}
