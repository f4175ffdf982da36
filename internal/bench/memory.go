//go:build linux

package main

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
)

// peakHeap returns the most that the service had in use while work ran.
func (s *service) peakHeap(ctx context.Context, work func() error) (peak float64, err error) {
	ctx, stop := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		for loop.Sleep(ctx, 250*time.Millisecond) {
			peak = max(peak, s.heap())
		}
	})
	err = work()
	stop()
	watching.Wait()
	return peak, err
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
