// shop CLOSING_PORT. A trace must name each line marked LEAK, and none marked OK.
// It has no HTTP client, which would make a trace load eBPF: client.go has that, for the guest.
package main

import (
	"fmt"
	"net"
	"os"
	"time"
)

var kept []any

// Small enough to be inlined, as net.Dial and os.Open are.
func dial() net.Conn {
	connection, _ := net.Dial("tcp", "127.0.0.1:"+os.Args[1])
	return connection
}

func main() {
	for round := 1; ; round++ {
		kept = append(kept, dial())       // LEAK socket
		dial().Close()                    // OK
		file, _ := os.Open("/etc/passwd") // LEAK file
		kept = append(kept, file)
		fmt.Println("round", round)
		time.Sleep(100 * time.Millisecond)
	}
}
