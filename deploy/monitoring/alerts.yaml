# Prometheus alert rules. alerts.test.yaml shows each one firing.
groups:
  - name: weft
    rules:
      - alert: WeftTargetDown
        expr: up{job=~"weft-.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus."
      - alert: WeftStoreUnreachable
        expr: weft_smf_store_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use Redis, so it can change no session."
      - alert: WeftShardsUnowned
        expr: max by (job) (weft_smf_unowned_shards and weft_smf_store_up == 1) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Some shards have no SMF. See `smfctl set show`."
      - alert: WeftSmfDown
        expr: min by (job, smf) (weft_smf_member_up) == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "SMF {{ $labels.smf }} has lost its lease. Start it, or `smfctl set remove` it."
      - alert: WeftUpfUnreachable
        expr: min by (job, upf) (weft_smf_upf_up) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "An SMF cannot reach UPF {{ $labels.upf }}. See `smfctl upf show`."
      - alert: WeftPoolNearlyFull
        expr: >-
          max by (job, dnn, family) (weft_smf_pool_used_addresses
          / (weft_smf_pool_used_addresses + weft_smf_pool_free_addresses)) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.family }} pools of DNN {{ $labels.dnn }} are over 90% used."
      - alert: WeftRequestsFailing
        expr: >-
          sum by (job) (rate(weft_smf_requests_total{outcome=~"unavailable|busy|exhausted"}[5m]))
          / sum by (job) (rate(weft_smf_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of API requests fail for want of a peer or of room."
      - alert: WeftRequestsSlow
        expr: >-
          histogram_quantile(0.99,
          sum by (job, le) (rate(weft_smf_session_request_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One session request in a hundred takes over a second."
      - alert: WeftLinkDown
        expr: upfd_link_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Device {{ $labels.device }} of {{ $labels.instance }} has no link."
      - alert: WeftUpfWithoutSmf
        expr: upfd_n4_sessions > 0 unless on (job, instance) upfd_smf_up == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has sessions but no SMF, and deletes them after n4.hold."
      - alert: WeftUpfNearlyFull
        expr: upfd_n4_sessions / upfd_max_sessions > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds over 90% of its max_sessions."
      - alert: WeftUpfOverloaded
        expr: >-
          sum by (job, instance) (rate(upfd_missed_frames_total[5m])) > 10
          or sum by (job, instance) (rate(upfd_dropped_packets_total
          {reason=~"no_buffers|worker_busy|transmit_full"}[5m])) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses packets for want of CPU or buffers."
      - alert: WeftNextHopMissing
        expr: rate(upfd_dropped_packets_total{reason="no_neighbour"}[5m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A next hop of {{ $labels.instance }} does not answer ARP or ND."
      - alert: WeftPathFailed
        expr: increase(upfd_path_failures_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A gNB or UPF has stopped answering {{ $labels.instance }}, whose log names it."
      - alert: WeftReportsLost
        expr: increase(upfd_reports_total{event="dropped"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has dropped Session Reports, so usage may be missing."
