package issuer

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"net/http"
	"strconv"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// ServeCertificate answers a GET or HEAD for a certificateUrl, and records the
// download. It ignores Range: the file is small, and only all of it is evidence.
func (i *Issuer) ServeCertificate(w http.ResponseWriter, r *http.Request) {
	job, file, err := i.offered(r.Context(), r.URL.Path)
	if errors.Is(err, problem.NotFound) {
		http.NotFound(w, r)
		return
	} else if err != nil {
		i.log.Warn("cannot serve a certificate", "error", err)
		http.Error(w, "try again later", http.StatusServiceUnavailable)
		return
	}
	if w.Header().Set("Content-Type", "application/pem-certificate-chain"); job.File.DER {
		w.Header().Set("Content-Type", "application/pkix-cert")
	}
	w.Header().Set("Content-Length", strconv.Itoa(len(file)))
	w.Header().Set("Cache-Control", "no-store")
	if r.Method == http.MethodHead {
		return
	}
	if _, err := w.Write(file); err != nil || http.NewResponseController(w).Flush() != nil {
		return
	}
	i.downloads.Inc()
	if !job.Evidence.Downloaded.IsZero() {
		return
	}

	// Evidence follows the fact. If we stop in between, the device is asked again.
	source := netguard.Source(r.RemoteAddr)
	err = i.store.Update(context.WithoutCancel(r.Context()), fleet.Anonymous(source), job.Device, func(d *fleet.Dossier) error {
		d.Download(job.ID, source)
		return nil
	})
	if err != nil {
		i.log.Warn("cannot record a download", "job", job.ID, "error", err)
	}
}

// offered returns what is served at path. A job that failed or was cancelled
// offers nothing, since the device would install a certificate unknown to us.
func (i *Issuer) offered(ctx context.Context, path string) (job *fleet.Job, file []byte, err error) {
	job = new(fleet.Job)
	*job, err = i.store.Job(ctx, fleet.JobOfPath(path))
	if err != nil {
		return job, nil, err
	}
	if subtle.ConstantTimeCompare([]byte(path), []byte(job.Target.Path)) != 1 || !job.State.Open() && job.State != fleet.Succeeded {
		return job, nil, problem.NotFound
	} else if job.Kind == fleet.KindTrustBundle {
		keys, err := i.keys.Knowing(ctx, job.Target.Root)
		return job, pemfile.Certificates(keys.Anchors()...), err
	}
	c, err := i.store.Certificate(ctx, job.Certificate)
	switch {
	case err != nil, job.State == fleet.Succeeded && c.State != fleet.CertificateCurrent:
		return job, nil, cmp.Or(err, error(problem.NotFound))
	case job.File.DER:
		return job, c.DER, nil
	}
	_, err = i.keys.Knowing(ctx, c.Issuer)
	return job, i.pem(c, !job.File.LeafOnly), err
}
