# Alert rules for Lamplighter. They expect a scrape job named lamplighter.
groups:
  - name: lamplighter
    rules:
      - alert: LamplighterDown
        expr: absent(up{job="lamplighter"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "No node answers, so nothing is renewed and CRLs grow old"}

      - alert: LamplighterCritical
        expr: max by (name) (lamplighter_alerts{name=~"certificates_expired|campaign_halted|renewal_halted|crl_stale|scheduler_stalled|store_damaged"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.name }}: lamplighter status says more"}

      - alert: LamplighterWarning
        expr: max by (name) (lamplighter_alerts{name=~"certificates_overdue|devices_failing|devices_drifted|backup_overdue|devices_quarantined|sending_paused|issuer_ending"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }}: lamplighter status says more"}

      - alert: LamplighterIssuerEndsSoon
        expr: min(lamplighter_issuer_expiry_timestamp_seconds) - time() < 90 * 86400
        labels: {severity: critical}
        annotations: {summary: "The issuing CA ends within 90 days"}

      - alert: LamplighterNoDeviceAnswers
        expr: sum(increase(lamplighter_exchanges_total[1h])) > 100 unless sum(increase(lamplighter_exchanges_total{outcome="ok"}[1h])) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Requests go out, and no device says OK"}
