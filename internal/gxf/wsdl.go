package gxf

import (
	_ "embed"
	"net/http"
	"text/template"
)

//go:embed wsdl.tmpl
var wsdlText string

var wsdl = template.Must(template.New("wsdl").Parse(wsdlText))

// describe serves a self-contained WSDL, in the server's dialect.
func (s *Server) describe(w http.ResponseWriter, r *http.Request, endpoint service) {
	scheme := "http://"
	if r.TLS != nil {
		scheme = "https://"
	}
	w.Header().Set("Content-Type", contentType)
	_ = wsdl.Execute(w, struct { // it fails only if the caller has gone
		service
		Common, Location string
		Schema           bool
	}{endpoint, commonSpace, scheme + r.Host + Prefix + endpoint.Path, s.Schema})
}
