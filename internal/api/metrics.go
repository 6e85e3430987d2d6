package api

import (
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/fayid/fayid"
)

// Every label's value comes from this program, never from a request.
type metrics struct {
	handler  http.Handler
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
}

func newMetrics(registry *prometheus.Registry, room *admission, connections *listener) *metrics {
	auto := promauto.With(registry)
	for c, limit := range classLimits {
		auto.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "fayid_http_in_flight", Help: "Requests at work, by the class whose room they take.",
			ConstLabels: prometheus.Labels{"class": limit.name},
		}, func() float64 { return float64(room.classes[c].used.Load()) })
	}
	auto.NewGaugeFunc(prometheus.GaugeOpts{Name: "fayid_http_connections", Help: "Open client connections."},
		func() float64 { return float64(connections.count()) })
	return &metrics{
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError}),
		requests: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "fayid_http_requests_total", Help: "Requests answered, by route, HTTP status and error code.",
		}, []string{"route", "code", "error"}),
		seconds: auto.NewHistogramVec(prometheus.HistogramOpts{
			Name: "fayid_http_request_duration_seconds", Help: "Time from a request's headers to its answer, by route.",
			Buckets: []float64{.00025, .001, .0025, .005, .01, .025, .05, .1, .25, 1, 2.5, 5},
		}, []string{"route"}),
	}
}

// routeMetrics has looked up its labels already, for all but refusals.
type routeMetrics struct {
	succeeded prometheus.Counter
	others    *prometheus.CounterVec
	seconds   prometheus.Observer
}

func (m *metrics) forRoute(name string) routeMetrics {
	requests := m.requests.MustCurryWith(prometheus.Labels{"route": name})
	return routeMetrics{requests.WithLabelValues("200", ""), requests, m.seconds.WithLabelValues(name)}
}

func (m *routeMetrics) record(status int, refusal *fayid.Error, took time.Duration) {
	m.seconds.Observe(took.Seconds())
	switch {
	case refusal != nil:
		m.others.WithLabelValues(strconv.Itoa(status), string(refusal.Code)).Inc()
	case status != http.StatusOK:
		m.others.WithLabelValues(strconv.Itoa(status), "").Inc()
	default:
		m.succeeded.Inc()
	}
}
