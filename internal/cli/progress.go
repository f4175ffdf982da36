package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

// A progress shows how far long work has come: as a bar on a terminal, and
// otherwise as a line now and then, so that a log stays readable.
type progress struct {
	w     io.Writer
	width int // zero if w is not a terminal

	mu    sync.Mutex
	next  time.Time
	drawn bool
	shown string // the last page
}

const (
	barWidth     = 24
	barInterval  = 80 * time.Millisecond
	lineInterval = 2 * time.Second
)

func newProgress(w io.Writer) *progress {
	p := &progress{w: w, next: time.Now().Add(lineInterval)}
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		p.width, _, _ = term.GetSize(int(f.Fd()))
		p.next = time.Now().Add(3 * barInterval) // quick work shows no bar
	}
	return p
}

// update says that done of total is finished. A total of zero draws no bar.
func (p *progress) update(done, total int64, text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Now().Before(p.next) {
		return
	}
	if p.width == 0 {
		fmt.Fprintln(p.w, printable(text))
		p.next = time.Now().Add(lineInterval)
		return
	}
	line := printable(text)
	if total > 0 {
		done = min(done, total)
		full := int(barWidth * done / total)
		line = fmt.Sprintf("%s%s %3d%%  %s", strings.Repeat("█", full), strings.Repeat("░", barWidth-full), 100*done/total, line)
	}
	fmt.Fprintf(p.w, "\r%.*s\x1b[K", p.width-1, line)
	p.next, p.drawn = time.Now().Add(barInterval), true
}

// page shows several lines, in place of the last if w is a terminal.
func (p *progress) page(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if text == p.shown || p.width == 0 && time.Now().Before(p.next) {
		return
	}
	p.erase()
	for line := range strings.Lines(text) {
		fmt.Fprintf(p.w, "%.*s\n", cmp.Or(p.width, 1000)-1, strings.TrimSuffix(line, "\n"))
	}
	p.shown, p.next = text, time.Now().Add(lineInterval)
}

func (p *progress) erase() {
	if lines := strings.Count(p.shown, "\n"); lines > 0 && p.width > 0 {
		fmt.Fprintf(p.w, "\x1b[%dA\x1b[J", lines)
	}
	p.shown = ""
}

// clear takes the bar off the screen.
func (p *progress) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.erase(); p.drawn {
		fmt.Fprint(p.w, "\r\x1b[K")
		p.drawn = false
	}
}
