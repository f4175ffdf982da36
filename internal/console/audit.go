package console

import (
	"cmp"
	"net/http"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

func (v *visit) date(name string) (t time.Time, err error) {
	if text := value[string](v, name); text != "" {
		if t, err = time.Parse(time.DateOnly, text); err != nil {
			return t, problem.Invalid.Errorf("give a date, such as 2027-01-31").In(name)
		}
	}
	return t, nil
}

func (v *visit) auditFilter() (audit.Filter, error) {
	since, errSince := v.date("since")
	until, errUntil := v.date("until")
	f := audit.Filter{Since: since, Until: until, Device: value[fleet.DeviceID](v, "device"), Actor: value[string](v, "actor"), Action: value[fleet.Action](v, "action")}
	return f, cmp.Or(errSince, errUntil)
}

func (c *console) audit(v *visit) error {
	f, err := v.auditFilter()
	return showList(v, "audit", "Audit log", err, func(p store.Page) (store.List[*fleet.Record], error) { return c.Audit.Browse(v.ctx, v.Caller, f, p) })
}

func (c *console) exportAudit(v *visit) error {
	f, err := v.auditFilter()
	if err != nil {
		return err
	}
	format := value[audit.Format](v, "format")
	export, err := c.Audit.Export(v.ctx, v.Caller, audit.Request{Format: format, Filter: f})
	if err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "application/octet-stream")
	v.w.Header().Set("Content-Disposition", "attachment; filename=audit."+string(format))
	if err := export.Write(v.ctx, v.w); err != nil {
		c.Log.Warn("an audit export broke off", "error", err)
		panic(http.ErrAbortHandler) // so that the browser does not keep half a file for whole
	}
	return nil
}
