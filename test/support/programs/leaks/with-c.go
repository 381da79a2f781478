// With this, the system's linker links shop.go.
package main

import "C"
