version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - exhaustive
    - gocritic
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        # Output for people, which has nowhere else to report a failure.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        # Documented never to fail.
        - crypto/rand.Read
    exhaustive:
      default-signifies-exhaustive: true
    misspell:
      locale: UK
      mode: restricted
    staticcheck:
      dot-import-whitelist:
        - github.com/lamplighter-pki/lamplighter/internal/testkit
  exclusions:
    rules:
      # What is closed or removed on the way out was only read, or is a leftover.
      - linters: [errcheck]
        source: '^\s*defer [\w.]+\.(Close|Remove|RemoveAll)\('
      # It cannot follow a response through Must to where that is closed.
      - linters: [bodyclose]
        source: ':= Must\('
      - linters: [revive]
        path: _test\.go
        text: dot-imports

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/lamplighter-pki

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
