package server

import (
	"cmp"
	"context"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/lamplighter-pki/lamplighter/internal/alert"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

func (s *Server) newRegistry() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), fleetGauges{s})
	return registry
}

func metricsHandler(registry *prometheus.Registry) http.Handler {
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

var (
	devicesGauge      = prometheus.NewDesc("lamplighter_devices", "Devices by the standing of their certificate.", []string{"standing"}, nil)
	failingGauge      = prometheus.NewDesc("lamplighter_devices_failing", "Devices whose last rotation or firmware change failed.", []string{"reason"}, nil)
	unregisteredGauge = prometheus.NewDesc("lamplighter_devices_unregistered", "Devices that cannot be reached until they register.", nil, nil)
	jobsGauge         = prometheus.NewDesc("lamplighter_jobs", "Jobs in the store.", []string{"state"}, nil)
	alertsGauge       = prometheus.NewDesc("lamplighter_alerts", "Alerts that are active.", []string{"name"}, nil)
	issuerGauge       = prometheus.NewDesc("lamplighter_issuer_expiry_timestamp_seconds", "When the issuing CA ends.", nil, nil)
)

// fleetGauges reads the store's counters at each scrape.
type fleetGauges struct{ server *Server }

func (fleetGauges) Describe(out chan<- *prometheus.Desc) {
	for _, gauge := range []*prometheus.Desc{devicesGauge, failingGauge, unregisteredGauge, jobsGauge, alertsGauge, issuerGauge} {
		out <- gauge
	}
}

func (g fleetGauges) Collect(out chan<- prometheus.Metric) {
	counts, err := g.server.store.Counts(context.Background(), "")
	alerts, errAlerts := g.server.services.Alerts.List(context.Background(), auth.Caller{Role: auth.RoleViewer})
	if err := cmp.Or(err, errAlerts); err != nil {
		out <- prometheus.NewInvalidMetric(devicesGauge, err)
		return
	}
	active := fleet.Breakdown(nil, "", alert.Names...)
	for _, a := range alerts {
		active[a.Name]++
	}
	keys := g.server.keys.Keys()
	labelled(out, alertsGauge, active)
	labelled(out, devicesGauge, counts.Standings(keys.RevokedIssuers()))
	labelled(out, failingGauge, fleet.Breakdown[fleet.Reason](counts, fleet.ByTrouble))
	labelled(out, jobsGauge, fleet.Breakdown(counts, fleet.ByState, fleet.States...))
	out <- prometheus.MustNewConstMetric(unregisteredGauge, prometheus.GaugeValue, float64(counts.Sum(fleet.Unregistered)))
	out <- prometheus.MustNewConstMetric(issuerGauge, prometheus.GaugeValue, float64(keys.Issuer().NotAfter().Unix()))
}

func labelled[Label ~string](out chan<- prometheus.Metric, gauge *prometheus.Desc, values map[Label]int) {
	for label, n := range values {
		out <- prometheus.MustNewConstMetric(gauge, prometheus.GaugeValue, float64(n), string(label))
	}
}
