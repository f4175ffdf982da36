//go:build linux

// Bench rotates a fleet with the real serve and simulate, and measures the service
// beside the bare cryptography and beside step-ca. Run it from the repository's root:
//
//	go run ./internal/bench -devices 100000
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"time"
)

type options struct {
	devices, fleet int
	store, profile string
	peer           bool
}

func main() {
	if path := os.Getenv(profileKey); path != "" {
		os.Exit(serveProfiled(path))
	}
	var o options
	flag.IntVar(&o.devices, "devices", 100_000, "how many to rotate")
	flag.IntVar(&o.fleet, "fleet", 0, "fill the inventory up to this many, with watched devices in between the others")
	flag.StringVar(&o.store, "store", "", "the URL of an empty PostgreSQL database, whose own CPU is not counted")
	flag.StringVar(&o.profile, "profile", "", "write a CPU profile of the service to this `file`")
	flag.BoolVar(&o.peer, "step-ca", true, "build and measure step-ca too")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	folder, err := os.MkdirTemp("", "lamplighter-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	var y yardsticks
	if o.peer {
		if y.peer, err = startStepCA(ctx, folder); err != nil {
			return err
		}
		defer y.peer.stop()
	}
	r, err := rotate(ctx, folder, o, &y)
	if err != nil {
		return err
	}
	line := func(what, format string, args ...any) { fmt.Printf("%-28s %s\n", what, fmt.Sprintf(format, args...)) }
	line("Devices rotated", "%d of %d, in %.1f s", o.devices, max(o.devices, o.fleet), r.took.Seconds())
	line("Rotations per second", "%.0f", float64(o.devices)/r.took.Seconds())
	line("The floor", "%d µs", y.floor.Microseconds())
	line("Service CPU per rotation", "%d µs, %.2f times the floor", r.cpu.Microseconds(), r.cpu.Seconds()/y.floor.Seconds())
	for i, renewal := range y.renewal {
		if o.peer {
			line(fmt.Sprintf("step-ca with %d callers", callers[i]), "%d µs a renewal; ours is %.2f of that", renewal.Microseconds(), r.cpu.Seconds()/renewal.Seconds())
		}
	}
	line("Peak memory", "%v", r.memory)
	line("The same, while enrolling", "%v", r.firstMemory)
	if o.store == "" {
		line("Stored per rotation", "%d bytes", r.stored)
	}
	line("Time to start", "%d ms", r.start.Milliseconds())
	line("Idle CPU", "%.1f ms a second", float64(r.idle)/float64(time.Millisecond))
	return nil
}
