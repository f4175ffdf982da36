//go:build linux

package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
)

// A result is of the second rotation of a fleet, by a campaign, as after a compromise.
// The first, with its registrations, only sets the scene.
type result struct {
	took, cpu, start, idle time.Duration
	memory, firstMemory    memory
	stored                 int64
}

type service struct {
	options
	process
	program, oslp, files string
	dir                  datadir.Dir
	api                  *client.Client
}

func (s *service) serve(ctx context.Context) (err error) {
	program, environment := s.program, []string{"LAMPLIGHTER_PROFILES_DEFAULT_BREAKER_START=1000000", "LAMPLIGHTER_JOBS_RETRY_MIN=1s"}
	if s.profile != "" {
		program, environment = "/proc/self/exe", append(environment, profileKey+"="+s.profile)
	}
	s.process, err = launch(environment, program, "serve", "--data", string(s.dir), "--store", s.store, "--rate", "0", "--api", "127.0.0.1:0", "--files", s.files, "--oslp", s.oslp)
	if err != nil {
		return err
	}
	return await(ctx, "the service", time.Millisecond, func() bool {
		if s.api, err = client.ForFolder(s.dir, ""); err == nil {
			_, err = client.Do[api.Status](ctx, s.api, client.Get("status"))
		}
		return err == nil
	})
}

// restart returns how much of the store is in use, which only the stopped service can tell.
func (s *service) restart(ctx context.Context) (used int64, took time.Duration, _ error) {
	if s.stop(); s.store == "" {
		file, err := bolt.Open(s.dir.Path(datadir.Store), nil)
		if err != nil {
			return 0, 0, err
		}
		used = file.Used()
		_ = file.Close() // it was only read
	}
	began := time.Now()
	err := s.serve(ctx)
	return used, time.Since(began), err
}

func rotate(ctx context.Context, folder string, o options, y *yardsticks) (r result, _ error) {
	s := &service{options: o, program: filepath.Join(folder, "lamplighter"), dir: datadir.Dir(filepath.Join(folder, "data"))}
	var errOSLP, errFiles error
	s.oslp, errOSLP = freeAddress()
	s.files, errFiles = freeAddress()
	if err := cmp.Or(errOSLP, errFiles, goTool(ctx, nil, "build", "-o", s.program, "./cmd/lamplighter")); err != nil {
		return r, err
	} else if err := s.serve(ctx); err != nil {
		return r, err
	}
	defer func() { s.stop() }()
	inventory := filepath.Join(folder, "fleet.csv")
	devices, err := launch(nil, s.program, "simulate", "--devices", fmt.Sprint(o.devices), "--listen", "127.0.0.1:0",
		"--platform", s.oslp, "--platform-key", s.dir.Path(datadir.PlatformKey), "--inventory", inventory)
	if err != nil {
		return r, err
	}
	defer devices.stop()
	if r.firstMemory, err = s.peakMemory(ctx, func() error { return s.enrol(ctx, inventory) }); err != nil {
		return r, err
	}
	before, _, err := s.restart(ctx)
	if err != nil {
		return r, err
	} else if err := y.measureHalf(); err != nil {
		return r, err
	} else if r.memory, err = s.peakMemory(ctx, func() error { return s.campaign(ctx, &r) }); err != nil {
		return r, err
	} else if err := y.measureHalf(); err != nil {
		return r, err
	}
	after, start, err := s.restart(ctx)
	if err != nil {
		return r, err
	}
	const idleSeconds = 20
	loop.Sleep(ctx, time.Second)
	idle := s.cpu()
	loop.Sleep(ctx, idleSeconds*time.Second)
	r.stored, r.start, r.idle = (after-before)/int64(o.devices), start, (s.cpu()-idle)/idleSeconds
	return r, ctx.Err()
}

// enrol imports the fleet, and waits for its first certificates.
func (s *service) enrol(ctx context.Context, inventory string) error {
	var file []byte
	if err := await(ctx, "the simulator", 50*time.Millisecond, func() bool {
		file, _ = os.ReadFile(inventory) // it appears whole
		return len(file) > 0
	}); err != nil {
		return err
	}
	rows, err := csv.NewReader(bytes.NewReader(file)).ReadAll()
	if err != nil {
		return err
	}
	padded, w := io.Pipe()
	go func() {
		out := bufio.NewWriter(w)
		fmt.Fprintln(out, "id,public_key,address,model,observe")
		for i := range max(s.devices, s.fleet) {
			if row := rows[1+i%s.devices]; i < s.devices {
				fmt.Fprintf(out, "%s,false\n", strings.Join(row, ","))
			} else {
				fmt.Fprintf(out, "%s-%d,%s,,,true\n", row[0], i/s.devices, row[1])
			}
		}
		w.CloseWithError(out.Flush())
	}()
	if _, err := client.Do[api.ImportSummary](ctx, s.api, client.Post("imports", "devices").Uploading(padded)); err != nil {
		return err
	}
	return await(ctx, "the first certificates", 200*time.Millisecond, func() bool {
		status, _ := client.Do[api.Status](ctx, s.api, client.Get("status"))
		return status.Devices.WithValidCertificate == s.devices
	})
}

func (s *service) campaign(ctx context.Context, r *result) error {
	if s.profile != "" {
		_ = s.Process.Signal(syscall.SIGUSR1)
		defer func() {
			_ = s.Process.Signal(syscall.SIGUSR1)
			time.Sleep(time.Second)
		}()
	}
	began, used := time.Now(), s.cpu()
	c, err := client.Do[api.Campaign](ctx, s.api, client.Post("campaigns").Sending(api.NewCampaign{
		Kind: campaign.Certificate, All: true, Staging: api.Staging{Waves: "100%", Soak: "0", Start: true},
	}))
	if err != nil {
		return err
	}
	errWaiting := await(ctx, "the campaign", 250*time.Millisecond, func() bool {
		c, err = client.Do[api.Campaign](ctx, s.api, client.Get("campaigns", string(c.ID)))
		return err != nil || c.Waves[0].Failed+c.Waves[0].Skipped > 0 || c.Waves[0].Succeeded == s.devices
	})
	if err := cmp.Or(err, errWaiting); err != nil {
		return err
	} else if wave := c.Waves[0]; wave.Succeeded < s.devices {
		return fmt.Errorf("%d rotations were skipped, and these failed: %v", wave.Skipped, c.Failures)
	}
	response, err := s.api.Open(ctx, client.Get("audit", "checkpoint")) // which seals what is left
	if err != nil {
		return err
	}
	r.took, r.cpu = time.Since(began), (s.cpu()-used)/time.Duration(s.devices)
	return response.Body.Close()
}
