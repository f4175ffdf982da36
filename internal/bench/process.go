//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"runtime/pprof"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lamplighter-pki/lamplighter/internal/cli"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
)

// A process is a program that runs beside the benchmark.
type process struct{ *exec.Cmd }

func launch(environment []string, program string, args ...string) (process, error) {
	c := exec.Command(program, args...)
	c.Env, c.SysProcAttr = environment, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return process{c}, c.Start()
}

func (p process) stop() {
	_ = p.Process.Signal(syscall.SIGTERM) // it may have stopped already
	_ = p.Wait()
}

// cpu returns the user and system time of a process so far, from its CPU clock.
func cpu(pid int) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(int32(^pid<<3|2), &t) // as clock_getcpuclockid makes it
	return time.Duration(t.Nano())
}

func (p process) cpu() time.Duration { return cpu(p.Process.Pid) }

func goTool(ctx context.Context, environment []string, args ...string) error {
	c := exec.CommandContext(ctx, "go", args...)
	c.Env, c.Stderr = append(os.Environ(), environment...), os.Stderr
	return c.Run()
}

func freeAddress() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}

// await asks at intervals, for an hour at most.
func await(ctx context.Context, what string, interval time.Duration, done func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, time.Hour)
	defer cancel()
	for !done() {
		if !loop.Sleep(ctx, interval) {
			return fmt.Errorf("waiting for %s: %w", what, ctx.Err())
		}
	}
	return nil
}

// With profileKey set, this program is lamplighter, and profiles itself between two signals.
const profileKey = "BENCH_PROFILE"

func serveProfiled(path string) int {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGUSR1)
	go func() {
		<-signals
		allocations(path + ".allocs-before")
		if file, err := os.Create(path); err == nil && pprof.StartCPUProfile(file) == nil {
			<-signals
			pprof.StopCPUProfile()
		}
		allocations(path + ".allocs")
	}()
	return cli.Main()
}

func allocations(path string) {
	if file, err := os.Create(path); err == nil {
		runtime.GC() // the profile is as of the last one
		_ = pprof.Lookup("allocs").WriteTo(file, 0)
	}
}
