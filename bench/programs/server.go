// server PORT. It answers / by itself, and /proxy after asking another server through net/http's client.
package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
)

func main() {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}
	http.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "ok\n") })
	http.HandleFunc("/proxy", func(w http.ResponseWriter, request *http.Request) {
		response, err := client.Get("http://127.0.0.1:" + request.URL.Query().Get("port"))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		defer response.Body.Close()
		io.Copy(w, response.Body)
	})
	fmt.Println("starting")
	panic(http.ListenAndServe("127.0.0.1:"+os.Args[1], nil))
}
