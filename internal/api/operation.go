package api

import (
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
)

// An operation describes a route for the OpenAPI document.
type operation struct {
	// route is the method and the path below Prefix.
	route, id, summary string
	status             int
	// upload is the media type of a body that the handler reads as a stream.
	upload string
}

func (o operation) document() huma.Operation {
	method, path, _ := strings.Cut(o.route, " ")
	tag, _, _ := strings.Cut(path[1:], "/")
	described := huma.Operation{
		Method: method, Path: Prefix + path, OperationID: o.id, Summary: o.summary, Tags: []string{tag}, DefaultStatus: o.status,
	}
	if o.upload != "" {
		described.RequestBody = &huma.RequestBody{Content: map[string]*huma.MediaType{
			o.upload: {Schema: &huma.Schema{Type: huma.TypeString, Format: "binary"}},
		}}
	}
	return described
}

type reply[T any] struct{ Body T }

// handle registers a route that answers with JSON.
func handle[In, Out any](r *routes, o operation, run func(context.Context, auth.Caller, *In) (Out, error)) {
	huma.Register(r.api, o.document(), func(ctx context.Context, in *In) (*reply[Out], error) {
		out, err := run(ctx, auth.CallerOf(ctx), in)
		if err != nil {
			return nil, r.Refuse(ctx, o.id, err)
		}
		return &reply[Out]{out}, nil
	})
}

// A download is a response that is written as it is produced.
type download struct {
	mediaType string
	headers   map[string]string
	write     func(context.Context, io.Writer) error
}

// stream registers a route that answers with a download. If that fails midway the
// connection is dropped, which no client takes for the end of the response.
func stream[In any](r *routes, o operation, prepare func(context.Context, auth.Caller, *In) (download, error)) {
	huma.Register(r.api, o.document(), func(ctx context.Context, in *In) (*huma.StreamResponse, error) {
		d, err := prepare(ctx, auth.CallerOf(ctx), in)
		if err != nil {
			return nil, r.Refuse(ctx, o.id, err)
		}
		return &huma.StreamResponse{Body: func(response huma.Context) {
			_, w := humachi.Unwrap(response)
			w.Header().Set("Content-Type", d.mediaType)
			for name, value := range d.headers {
				w.Header().Set(name, value)
			}
			body := &watchedWriter{Writer: w}
			if err := d.write(ctx, body); err != nil && !body.begun {
				for name := range d.headers {
					w.Header().Del(name)
				}
				r.problemOf(err).write(w)
			} else if err != nil {
				r.Log.Warn("a download broke off", "operation", o.id, "error", err)
				_ = http.NewResponseController(w).Flush() // or the caller may think that we were never reached
				panic(http.ErrAbortHandler)
			}
		}}, nil
	})
}

type watchedWriter struct {
	io.Writer
	begun bool
}

func (w *watchedWriter) Write(p []byte) (int, error) {
	w.begun = true
	return w.Writer.Write(p)
}
