package console

import (
	"bytes"
	"html/template"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
)

// templates holds each page, joined with the layout and the shared parts.
var templates = sync.OnceValue(func() map[string]*template.Template {
	frame := template.Must(template.New("").Funcs(functions).ParseFS(files, "pages/frame/*.html"))
	names, _ := fs.Glob(files, "pages/*.html") // the pattern is well formed
	all := map[string]*template.Template{}
	for _, name := range names {
		all[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(frame.Clone()).ParseFS(files, name))
	}
	return all
})

// A view is what a template is given.
type view[T any] struct {
	*visit
	Title string
	Page  T
}

// show sends a whole page or, if that fails, nothing.
func show[T any](v *visit, name, title string, page T) error {
	var html bytes.Buffer
	if err := templates()[name].ExecuteTemplate(&html, "layout", view[T]{v, title, page}); err != nil {
		return err
	}
	if v.w.Header().Set("Content-Type", "text/html; charset=utf-8"); v.Problem != nil {
		v.w.WriteHeader(v.Problem.Status)
	}
	_, _ = html.WriteTo(v.w) // the browser has gone
	return nil
}

// A section is an entry in the navigation.
type section struct {
	Name, Path string
	Current    bool
}

// Sections returns those that the caller may open.
func (v *visit) Sections() (sections []section) {
	first, _, _ := strings.Cut(v.r.URL.Path[1:], "/")
	if first == "device" || first == "import" || first == "revoke" {
		first = "devices"
	}
	for _, name := range []string{"Overview", "Devices", "Campaigns", "Jobs", "Certificates", "Firmware", "CA", "Audit"} {
		if folder := strings.TrimPrefix(strings.ToLower(name), "overview"); folder != "audit" || v.Caller.May(auth.Audit) {
			sections = append(sections, section{name, "/" + folder, folder == first})
		}
	}
	return sections
}

// A field is one input of a form, with what was typed into it and what is wrong with that.
type field struct {
	Name, Label, Hint, Value, Error string
	Options                         []string
}

// Field describes an input.
func (v *visit) Field(name, label, hint string) field {
	f := field{Name: name, Label: label, Hint: hint, Value: v.Form.Get(name)}
	if p := v.Problem; p != nil && len(p.Errors) == 1 && p.Errors[0].Field == name && p.Errors[0].Line == 0 {
		f.Error = p.Errors[0].Message
	}
	return f
}

// Choice describes a selection. blank, if given, names the choice of none.
func (v *visit) Choice(name, label, blank string, options []string) field {
	f := v.Field(name, label, blank)
	if f.Options = options; f.Value != "" && !slices.Contains(options, f.Value) {
		f.Options = append(slices.Clip(options), f.Value)
	}
	return f
}
