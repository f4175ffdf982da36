// Package api is the REST front. It translates requests into use cases and their
// results into JSON, and decides nothing. Its exported types are the wire format,
// which the command line shares.
package api

import (
	"context"
	"log/slog"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"
	"github.com/go-chi/chi/v5"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/issuer"
	"github.com/lamplighter-pki/lamplighter/pusher"
)

// Prefix starts the path of every route.
const Prefix = "/api/v1"

// Services are the use cases behind the routes.
type Services struct {
	Tokens    *auth.Tokens
	Inventory *inventory.Inventory
	Issuer    *issuer.Issuer
	Firmware  *firmware.Service
	Jobs      pusher.Jobs
	Listeners Listeners
	// Metrics serves /metrics.
	Metrics http.Handler
	Log     *slog.Logger
}

type routes struct {
	Services
	api huma.API
}

// New returns the handler for everything under [Prefix], and for /metrics.
func New(s Services) http.Handler {
	router := chi.NewRouter()
	r := &routes{Services: s}
	router.Use(r.authenticate)
	router.NotFound(func(w http.ResponseWriter, _ *http.Request) {
		r.refuse(w, problem.NotFound.Errorf("there is no such route").WithHint("%s/openapi.json lists them", Prefix))
	})
	router.MethodNotAllowed(func(w http.ResponseWriter, request *http.Request) {
		newProblem(http.StatusMethodNotAllowed, "this route does not take "+request.Method).write(w)
	})
	router.Get("/metrics", s.Metrics.ServeHTTP)

	settings := huma.DefaultConfig("Lamplighter", "1")
	settings.OpenAPIPath = Prefix + "/openapi"
	// The built-in docs page loads scripts from elsewhere, and the hooks would add
	// a $schema field to every object.
	settings.DocsPath, settings.SchemasPath, settings.CreateHooks = "", "", nil
	// A misspelt filter must not quietly select everything.
	settings.RejectUnknownQueryParameters = true
	settings.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}
	settings.Security = []map[string][]string{{"token": {}}}
	r.api = humachi.New(router, settings)

	r.statusRoutes()
	r.deviceRoutes()
	r.importRoutes()
	r.certificateRoutes()
	r.jobRoutes()
	r.firmwareRoutes()
	return router
}

func (r *routes) authenticate(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		caller, err := r.Tokens.Authenticate(request.Context(), auth.Bearer(request.Header.Get("Authorization")), netguard.Source(request.RemoteAddr))
		if err != nil {
			r.refuse(w, err)
			return
		}
		next.ServeHTTP(w, request.WithContext(auth.WithCaller(request.Context(), caller)))
	})
}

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
			return nil, r.problemOf(err)
		}
		return &reply[Out]{out}, nil
	})
}
