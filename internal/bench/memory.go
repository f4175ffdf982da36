//go:build linux

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
)

// memory is in bytes. Resident counts stacks too, but not the pages of the store's
// file, which the kernel takes back when it needs them.
type memory struct{ heap, resident float64 }

func (m memory) String() string {
	return fmt.Sprintf("%.0f MB of heap, %.0f MB resident", m.heap/1e6, m.resident/1e6)
}

// peakMemory returns the most that the service had in use while work ran.
func (s *service) peakMemory(ctx context.Context, work func() error) (peak memory, err error) {
	ctx, stop := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		for more := true; more; {
			more = loop.Sleep(ctx, 250*time.Millisecond)
			peak = memory{max(peak.heap, s.heap()), max(peak.resident, s.resident())}
		}
	})
	err = work()
	stop()
	if watching.Wait(); err == nil && min(peak.heap, peak.resident) == 0 {
		err = errors.New("the service's memory could not be read")
	}
	return peak, err
}

func (s *service) resident() (bytes float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.Process.Pid))
	_, field, _ := strings.Cut(string(status), "RssAnon:")
	_, _ = fmt.Sscan(field, &bytes)
	return bytes * 1024
}

// heap returns the bytes in use, or zero if the service does not say.
func (s *service) heap() (bytes float64) {
	url, _ := s.dir.Read(datadir.APIURL)
	token, _ := s.dir.Read(datadir.AdminToken)
	request, err := http.NewRequest(http.MethodGet, strings.TrimSpace(string(url))+"/metrics", nil)
	if err != nil {
		return 0
	}
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(string(token)))
	request.Header.Set("Accept-Encoding", "identity")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		_, _ = fmt.Sscanf(lines.Text(), "go_memstats_heap_inuse_bytes %g", &bytes)
	}
	return bytes
}
