package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

func (l *loader) readFile(path string) {
	data, err := os.ReadFile(path)
	if err != nil {
		l.faults = append(l.faults, fmt.Errorf("reading the configuration: %w", err))
		return
	}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			l.faults = append(l.faults, syntaxError(path, data, err))
			return
		}
		l.readSection(path, "", document.Content[0])
	}
}

// syntaxError adds the line to the faults for which the YAML parser gives none.
func syntaxError(path string, data []byte, err error) error {
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	if strings.HasPrefix(message, "line ") {
		return fmt.Errorf("%s, %s", path, message)
	}
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !bytes.Equal(line, bytes.ToValidUTF8(line, nil)) {
			return fmt.Errorf("%s, line %d: this is not UTF-8; save the file as UTF-8", path, i+1)
		}
	}
	return fmt.Errorf("%s: %s", path, message)
}

// readSection reads a mapping whose keys all start with prefix.
func (l *loader) readSection(path, prefix string, section *yaml.Node) {
	origin := func(n *yaml.Node) string { return fmt.Sprintf("%s, line %d", path, n.Line) }
	if section = resolve(section); section.Tag == "!!null" {
		return
	}
	if section.Kind != yaml.MappingNode {
		l.faults = append(l.faults, fmt.Errorf("%s: %s", origin(section), expectedKeys(prefix)))
		return
	}
	for pair := range slices.Chunk(section.Content, 2) {
		key, at, value := prefix+pair[0].Value, origin(pair[0]), resolve(pair[1])
		if prefix == "profiles." && l.config.Profiles[pair[0].Value] == nil {
			if !profileName.MatchString(pair[0].Value) {
				l.note(key, at, errors.New("a profile's name has up to 40 letters, digits, hyphens and underscores"))
				continue
			}
			l.config.Profiles[pair[0].Value] = DefaultProfile()
		}
		settings := l.config.settings()
		s, isSetting := settings[key]
		switch {
		case l.origins[key] != "":
			l.note(key, at, fmt.Errorf("already set at %s", l.origins[key]))
		case isSetting:
			l.note(key, at, s.setNode(value))
		case len(keysUnder(key+".", settings)) > 0:
			l.note(key, at, nil)
			l.readSection(path, key+".", value)
		default:
			l.note(key, at, fmt.Errorf("unknown key; the keys here are %s", strings.Join(keysUnder(prefix, settings), ", ")))
		}
	}
}

func expectedKeys(prefix string) string {
	if prefix == "" {
		return "expected settings of the form key: value"
	}
	return strings.TrimSuffix(prefix, ".") + " is a section; put its keys on indented lines below it"
}

// keysUnder returns the names that may follow prefix.
func keysUnder(prefix string, settings map[string]setting) []string {
	names := map[string]bool{}
	for key := range settings {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			name, _, _ := strings.Cut(rest, ".")
			names[name] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}

func (s setting) setNode(node *yaml.Node) error {
	switch {
	case node.Tag == "!!null":
		return errors.New("the value is missing")
	case node.Kind == yaml.ScalarNode:
		return s.setText(node.Value)
	case node.Kind != yaml.SequenceNode || !s.isList:
		return errors.New("expected a single value; quote it if it starts with a brace or a bracket")
	}
	values := make([]string, len(node.Content))
	for i, item := range node.Content {
		if item = resolve(item); item.Kind != yaml.ScalarNode {
			return errors.New("expected a list of plain values; quote any that start with a brace")
		}
		values[i] = item.Value
	}
	return s.set(values)
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}
