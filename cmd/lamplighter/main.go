// Lamplighter keeps the certificates of a fleet of OSLP devices fresh, and can prove it.
package main

import (
	"os"

	"github.com/lamplighter-pki/lamplighter/internal/cli"
)

func main() { os.Exit(cli.Main()) }
