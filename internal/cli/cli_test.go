package cli

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"lamplighter": func() { os.Exit(Main()) }})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			for _, listener := range []string{"API", "FILES", "OSLP"} {
				env.Setenv("LAMPLIGHTER_"+listener, "127.0.0.1:0")
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// await FILE waits for a file to appear.
			"await": func(ts *testscript.TestScript, _ bool, args []string) {
				testkit.Eventually(t, args[0]+" exists", func() bool {
					_, err := os.Stat(ts.MkAbs(args[0]))
					return err == nil
				})
			},
			// capture NAME PATTERN FILE sets a variable to the pattern's first group.
			"capture": func(ts *testscript.TestScript, _ bool, args []string) {
				match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile(args[2]))
				if match == nil {
					ts.Fatalf("%s does not match %s", args[2], args[1])
				}
				ts.Setenv(args[0], match[1])
			},
			// exits CODE ARGS... runs lamplighter, and checks its exit code.
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				if err := ts.Exec("lamplighter", args[1:]...); err == nil || err.Error() != "exit status "+args[0] {
					ts.Fatalf("got %v, want exit status %s", err, args[0])
				}
			},
		},
	})
}

func TestTextFromDevicesCannotDriveTheTerminal(t *testing.T) {
	testkit.Equal(t, "cell", cell("straße\x1b[2J\n\tx\u202e"), `straße\x1b[2J\n\tx\u202e`)
}

func TestBrokenExportCannotPassForAWholeOne(t *testing.T) {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "index,time")
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	}))
	defer service.Close()
	var out strings.Builder
	a, c := &app{out: &out, err: io.Discard}, testkit.Must(client.New(service.URL, "token", nil))

	testkit.ErrorSays(t, a.save(t.Context(), c, client.Get("report"), ""), "not complete")
	testkit.Contains(t, out.String(), "INCOMPLETE")
	folder := t.TempDir()
	testkit.ErrorSays(t, a.save(t.Context(), c, client.Get("report"), filepath.Join(folder, "out.csv")), "not complete")
	testkit.Equal(t, "files", len(testkit.Must(os.ReadDir(folder))), 0)
}
