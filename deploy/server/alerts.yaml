# Prometheus rules for a scrape job named fairplug. Markets are summed over processes, because a
# process reports only the markets that it holds.
groups:
  - name: fairplug
    rules:
      - alert: FairplugDown
        expr: up{job="fairplug"} == 0 or absent(up{job="fairplug"})
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "An aggregator does not answer."}

      - alert: FairplugBrokerUnreachable
        expr: fairplug_broker_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot reach the broker."}

      - alert: FairplugLedgerUnreachable
        expr: fairplug_ledger_reachable == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot reach the ledger."}

      - alert: FairplugGateOverdue
        expr: max by (market) (fairplug_next_gate_seconds) < -300
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.market }} is not clearing."}

      - alert: FairplugMarketNotRun
        expr: >-
          count by (market) (last_over_time(fairplug_next_gate_seconds[1d]))
          unless count by (market) (fairplug_next_gate_seconds)
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "No process runs {{ $labels.market }}."}

      - alert: FairplugLimitPassed
        expr: >-
          max by (market) (fairplug_over_limit) > 0
          or sum by (market) (increase(fairplug_limit_breaches_total[1h])) > 0
        labels: {severity: critical}
        annotations: {summary: "The meters of {{ $labels.market }} passed its limit for over 10 s."}

      - alert: FairplugSlotMissed
        expr: sum by (market) (increase(fairplug_slots_missed_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.market }} priced a slot too late to command it."}

      - alert: FairplugClearingSlow
        expr: max by (market) (fairplug_clearing_seconds) > 30
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.market }} needs over half of the default gate_seconds."}

      - alert: FairplugPricesRunningOut
        expr: max by (market) (fairplug_prices_ahead_seconds) < 4 * 3600
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.market }} has under four hours of published prices."}

      - alert: FairplugPricesEstimated
        expr: sum by (market) (increase(fairplug_slots_estimated_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.market }} ran a slot with no published price."}

      - alert: FairplugChargersOffline
        expr: >-
          sum by (market) (fairplug_chargers{status="offline"})
          / sum by (market) (fairplug_chargers{status!="revoked"}) > 0.2
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over a fifth of the chargers in {{ $labels.market }} are offline."}

      - alert: FairplugChargersFaulty
        expr: sum by (market) (fairplug_chargers{status="faulty"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "A charger in {{ $labels.market }} reports trouble."}

      - alert: FairplugSessionsHeld
        expr: sum by (market) (fairplug_sessions_held) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "A session in {{ $labels.market }} waits for `settle`."}

      - alert: FairplugBillDisputed
        expr: sum by (market) (increase(fairplug_bills_disputed_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: "A charger in {{ $labels.market }} disagrees with its bill."}

      - alert: FairplugMessagesDropped
        expr: sum by (market) (increase(fairplug_messages_dropped_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: "A charger in {{ $labels.market }} sends more than its allowance."}
