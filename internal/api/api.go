// Package api is the REST front. It translates requests into use cases and their
// results into JSON, and decides nothing. Its exported types are the wire format,
// which the command line shares.
package api

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"
	"github.com/go-chi/chi/v5"

	"github.com/lamplighter-pki/lamplighter/internal/alert"
	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/backup"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/rollover"
	"github.com/lamplighter-pki/lamplighter/issuer"
	"github.com/lamplighter-pki/lamplighter/pusher"
)

// Prefix starts the path of every route.
const Prefix = "/api/v1"

// Services are the use cases behind the routes.
type Services struct {
	Gate      *auth.Gate
	Audit     *audit.Log
	Clock     func() time.Time
	Tokens    *auth.Tokens
	Inventory *inventory.Inventory
	Issuer    *issuer.Issuer
	Firmware  *firmware.Service
	Rollover  *rollover.Service
	Campaigns *campaign.Service
	Brakes    *campaign.Brakes
	Alerts    *alert.Watch
	Backups   backup.Source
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
		r.problemOf(problem.NotFound.Errorf("there is no such route").WithHint("%s/openapi.json lists them", Prefix)).write(w)
	})
	router.MethodNotAllowed(func(w http.ResponseWriter, request *http.Request) {
		newProblem(http.StatusMethodNotAllowed, "this route does not take "+request.Method).write(w)
	})
	router.Get("/metrics", func(w http.ResponseWriter, request *http.Request) {
		if err := auth.CallerOf(request.Context()).Require(auth.Monitor); err != nil {
			r.Refuse(request.Context(), "get-metrics", err).write(w)
			return
		}
		s.Metrics.ServeHTTP(w, request)
	})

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
	r.auditRoutes()
	r.tokenRoutes()
	r.backupRoutes()
	r.caRoutes()
	r.campaignRoutes()
	r.revocationRoutes()
	r.firmwareRoutes()
	return router
}

func (r *routes) authenticate(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		ctx, source := request.Context(), netguard.Source(request.RemoteAddr)
		caller, err := r.Gate.Token(ctx, auth.Bearer(request.Header.Get("Authorization")), source)
		caller.Source = source
		if ctx = auth.WithCaller(ctx, caller); err != nil {
			r.Refuse(ctx, "REST", err).write(w)
			return
		}
		next.ServeHTTP(w, request.WithContext(ctx))
	})
}
