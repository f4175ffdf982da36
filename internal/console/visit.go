package console

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"maps"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const (
	pageSize = 50
	// Of a form, this much is held in memory. An upload goes to a temporary file.
	formMemory = 64 << 10
	maxUpload  = 2 << 30
)

// A visit is one request. What it exports is for the templates.
type visit struct {
	Caller auth.Caller
	// CSRF goes into each form, and ties it to the sign-in.
	CSRF    string
	Form    url.Values
	Problem *api.Problem
	Now     time.Time

	ctx      context.Context
	w        http.ResponseWriter
	r        *http.Request
	services *api.Services
}

func (c *console) newVisit(w http.ResponseWriter, r *http.Request) *visit {
	v := &visit{Form: r.URL.Query(), Now: c.Clock(), ctx: r.Context(), w: w, r: r, services: &c.Services}
	v.Caller.Source = netguard.Source(r.RemoteAddr)
	return v
}

// failed keeps an error for the page to show, and reports whether there was one.
func (v *visit) failed(err error) bool {
	if err != nil {
		v.Problem = v.services.Refuse(auth.WithCaller(v.ctx, v.Caller), "console "+v.r.Pattern, err)
	}
	return err != nil
}

func (v *visit) readForm(limit int64) error {
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, limit)
	err := v.r.ParseMultipartForm(formMemory)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return problem.TooLarge.Errorf("the form is larger than %d bytes", limit)
	} else if err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return problem.Invalid.Errorf("the form cannot be read: %w", err)
	}
	v.Form = v.r.Form
	return nil
}

// readSignedForm reads what was posted, if it came from one of this sign-in's pages.
func (v *visit) readSignedForm() error {
	if v.r.Method != http.MethodPost {
		return nil
	}
	limit := int64(formMemory)
	if v.Caller.May(auth.Operate) {
		limit = maxUpload
	}
	if err := v.readForm(limit); err != nil {
		return err
	} else if subtle.ConstantTimeCompare([]byte(v.r.PostFormValue("csrf")), []byte(v.CSRF)) != 1 {
		v.dropUploads()
		return problem.Forbidden.Errorf("the form is not from this sign-in").WithHint("go back, reload the page and try again")
	}
	return nil
}

func (v *visit) upload() (multipart.File, string, error) {
	file, header, err := v.r.FormFile("file")
	if err != nil {
		return nil, "", problem.Invalid.Errorf("choose a file").In("file")
	}
	return file, header.Filename, nil
}

func (v *visit) dropUploads() {
	if form := v.r.MultipartForm; form != nil {
		_ = form.RemoveAll() // they are in the temporary folder
	}
}

// value returns what was typed into a field.
func value[T ~string](v *visit, name string) T { return T(strings.TrimSpace(v.Form.Get(name))) }

func (v *visit) ticked(name string) bool { return v.Form.Get(name) == "true" }

func (v *visit) paging() store.Page {
	return store.Page{After: value[store.Cursor](v, "after"), Limit: pageSize}
}

func (v *visit) redirect(to string) error {
	http.Redirect(v.w, v.r, to, http.StatusSeeOther)
	return nil
}

// With returns a link to path that keeps this page's filters, and sets one more.
func (v *visit) With(path, name, text string) string {
	query := v.r.URL.Query()
	query.Del("after")
	query.Set(name, text)
	maps.DeleteFunc(query, func(_ string, values []string) bool { return values[0] == "" })
	return (&url.URL{Path: cmp.Or(path, v.r.URL.Path), RawQuery: query.Encode()}).String()
}

// Filtered reports whether the URL narrows the list.
func (v *visit) Filtered() bool { return strings.Contains(v.With("", "after", ""), "?") }

// MayOperate says whether to offer actions.
func (v *visit) MayOperate() bool { return v.Caller.May(auth.Operate) }
