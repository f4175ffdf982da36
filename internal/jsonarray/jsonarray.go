// Package jsonarray writes a list of any length as one JSON array.
package jsonarray

import (
	"encoding/json"
	"fmt"
	"io"
	"iter"
)

// Write puts each item on a line of its own. After an error the array is left
// unclosed, so that it cannot be taken for the whole list.
func Write[T any](w io.Writer, items iter.Seq2[T, error]) error {
	separator, end := "[\n", "[]"
	for item, err := range items {
		if err != nil {
			return err
		}
		line, err := json.Marshal(item)
		if err != nil {
			return err
		}
		if _, err := fmt.Fprintf(w, "%s  %s", separator, line); err != nil {
			return err
		}
		separator, end = ",\n", "\n]"
	}
	_, err := fmt.Fprintln(w, end)
	return err
}
