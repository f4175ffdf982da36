package config

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// A setting stores text from any source in one field of a Config.
type setting struct {
	isList, isSecret bool
	store            func(values []string) error
	// note keeps the text for [Config.Stated].
	note func(text string)
}

func (s setting) set(values []string) error {
	if s.isSecret {
		s.note("(not shown)")
	} else {
		s.note(strings.Join(values, ", "))
	}
	return s.store(values)
}

// A parser reads one value. Its error says what was wanted; the caller adds
// what was found, and where.
type parser[T any] func(string) (T, error)

func (p parser[T]) read(s string) (T, error) {
	v, err := p(strings.TrimSpace(s))
	if err != nil {
		return v, fmt.Errorf("bad value %q: %w", s, err)
	}
	return v, nil
}

func one[T any](field *T, parse parser[T]) setting {
	return setting{store: func(values []string) (err error) {
		*field, err = parse.read(values[0])
		return err
	}}
}

// secret is a setting whose value is never repeated, in an error or in the audit log.
func secret(field *string, parse parser[string]) setting {
	return setting{isSecret: true, store: func(values []string) (err error) {
		*field, err = parse(strings.TrimSpace(values[0]))
		return err
	}}
}

func secrets(field *[]string, parse parser[string]) setting {
	return setting{isList: true, isSecret: true, store: func(values []string) error {
		*field = make([]string, len(values))
		for i, value := range values {
			if err := secret(&(*field)[i], parse).store([]string{value}); err != nil {
				return err
			}
		}
		return nil
	}}
}

func webhookSecret(s string) (string, error) {
	if key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(s, "whsec_")); err != nil || len(key) < 24 {
		return "", errors.New("want whsec_ and the base64 of at least 24 random bytes")
	}
	return s, nil
}

func share(s string) (float64, error) {
	if n, err := fraction(s); err == nil && 0 <= n && n <= 1 {
		return n, nil
	}
	return 0, errors.New("want a share from 0% to 100%")
}

var yesOrNo = choice(map[string]bool{"true": true, "false": false, "yes": true, "no": false})

func list[T any](field *[]T, parse parser[T]) setting {
	return setting{isList: true, store: func(values []string) (err error) {
		*field = make([]T, len(values))
		for i, s := range values {
			if (*field)[i], err = parse.read(s); err != nil {
				return err
			}
		}
		return nil
	}}
}

// setText sets from one string, in which commas separate the items of a list.
func (s setting) setText(value string) error {
	if s.isList {
		return s.set(strings.FieldsFunc(value, func(r rune) bool { return r == ',' }))
	}
	return s.set([]string{value})
}

func text(s string) (string, error) { return s, nil }

func nonEmpty(s string) (string, error) {
	if s == "" {
		return "", errors.New("it cannot be empty")
	}
	return s, nil
}

func name(limit int) parser[string] {
	return func(s string) (string, error) {
		if s == "" || utf8.RuneCountInString(s) > limit || strings.ContainsFunc(s, unicode.IsControl) {
			return "", fmt.Errorf("want 1 to %d characters on one line", limit)
		}
		return s, nil
	}
}

func orEmpty(parse parser[string]) parser[string] {
	return func(s string) (string, error) {
		if s == "" {
			return "", nil
		}
		return parse(s)
	}
}

func pointer[T any](parse parser[T]) parser[*T] {
	return func(s string) (*T, error) {
		v, err := parse(s)
		return &v, err
	}
}

func integer(least, most int) parser[int] {
	return func(s string) (int, error) {
		n, err := strconv.Atoi(s)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("want a whole number from %d to %d", least, most)
		}
		return n, nil
	}
}

func choice[T any](options map[string]T) parser[T] {
	return func(s string) (T, error) {
		v, ok := options[strings.ToLower(s)]
		if !ok {
			return v, fmt.Errorf("want one of %s", strings.Join(slices.Sorted(maps.Keys(options)), ", "))
		}
		return v, nil
	}
}

func word(words ...string) parser[string] {
	options := map[string]string{}
	for _, w := range words {
		options[w] = w
	}
	return choice(options)
}

func duration(least, most time.Duration) parser[time.Duration] {
	return func(s string) (time.Duration, error) {
		d, err := ParseDuration(s)
		if err == nil && (d < least || d > most) {
			err = fmt.Errorf("want from %s to %s", formatDuration(least), formatDuration(most))
		}
		return d, err
	}
}

var longUnits = regexp.MustCompile(`^(?:(\d{1,2})y)?(?:(\d{1,5})d)?(.*)$`)

// ParseDuration reads Go's durations, and also days and years: "90s", "1d12h",
// "10y". A day is 24 hours and a year 365 days. It refuses a negative duration.
func ParseDuration(s string) (time.Duration, error) {
	bad := errors.New("want a duration with a unit, such as 30s, 12h, 90d or 10y")
	parts := longUnits.FindStringSubmatch(s)
	if s == "" || parts == nil {
		return 0, bad
	}
	// The pattern leaves digits or nothing, and nothing reads as zero.
	years, _ := strconv.Atoi(parts[1])
	days, _ := strconv.Atoi(parts[2])
	var rest time.Duration
	if parts[3] != "" {
		var err error
		if rest, err = time.ParseDuration(parts[3]); err != nil || rest < 0 {
			return 0, bad
		}
	}
	days += 365*years + int(rest/day)
	if days > 200*365 {
		return 0, errors.New("want at most 200y")
	}
	return time.Duration(days)*day + rest%day, nil
}

func formatDuration(d time.Duration) string {
	switch {
	case d == 0:
		return "0s"
	case d%year == 0:
		return fmt.Sprintf("%dy", d/year)
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	}
	return d.String()
}

// retention is zero, or long enough for a revoked certificate to leave its CRL first.
func retention(s string) (time.Duration, error) {
	if d, err := ParseDuration(s); err == nil && d == 0 {
		return 0, nil
	}
	return duration(30*day, 100*year)(s)
}

func storeURL(s string) (string, error) {
	if !strings.HasPrefix(s, "postgres://") && !strings.HasPrefix(s, "postgresql://") {
		return "", errors.New("must be a postgres:// URL")
	}
	return s, nil
}
