package server

import (
	"crypto/x509"
	"fmt"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/console"
	"github.com/lamplighter-pki/lamplighter/internal/est"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/gxf"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
)

// filesRoutes are for anyone.
func (s *Server) filesRoutes() *chi.Mux {
	u, router := &s.services, chi.NewRouter()
	for pattern, handler := range map[string]http.HandlerFunc{
		fleet.CertificatePrefix: u.Issuer.ServeCertificate, keyring.CRLPrefix: u.Issuer.ServeCRL, keyring.IssuerPrefix: u.Issuer.ServeAuthority, "/": u.Firmware.ServeImage,
	} {
		router.Get(pattern+"*", handler)
		router.Head(pattern+"*", handler)
	}
	router.Get(keyring.OCSPPath+"/*", u.Issuer.ServeOCSP)
	router.Post(keyring.OCSPPath, u.Issuer.ServeOCSP)
	router.Post(keyring.OCSPPath+"/", u.Issuer.ServeOCSP)
	return router
}

func (s *Server) filesTLSRoutes() http.Handler {
	router := s.filesRoutes()
	router.Mount(est.Prefix, est.New(s.services.Issuer, s.services.Gate, s.options.Log))
	return router
}

func (s *Server) apiRoutes() http.Handler {
	u := &s.services
	soap := &gxf.Server{
		Schema: s.options.Config.SOAP.Dialect == "schema", Gate: u.Gate, Log: u.Log,
		Inventory: u.Inventory, Issuer: u.Issuer, Firmware: u.Firmware, Rollover: u.Rollover, Jobs: u.Jobs,
	}
	if s.clientCAs != nil {
		soap.Organisations = &auth.Organisations{Gate: u.Gate, Store: s.store, Roots: s.clientCAs, Issued: func(c *x509.Certificate) bool { return s.keys.Keys().Issued(c) }}
	}
	router := chi.NewRouter()
	router.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	router.Get("/readyz", s.ready)
	router.Handle(gxf.Prefix+"/*", soap)
	rest := api.New(*u)
	router.Handle("/api/*", rest)
	router.Handle("/metrics", rest)
	router.Handle("/*", console.New(*u, s.options.Config.OIDC))
	return router
}

func (s *Server) ready(w http.ResponseWriter, r *http.Request) {
	if err := s.store.Check(r.Context()); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}
