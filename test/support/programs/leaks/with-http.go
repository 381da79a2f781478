// With this, shop.go has net/http's client in it. Build that only for a guest.
package main

import "net/http"

func init() { kept = append(kept, http.Get) }
