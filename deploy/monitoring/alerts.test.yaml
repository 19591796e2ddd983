# For `promtool test rules`. All is well for 20 minutes, and then everything goes wrong.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="weft-upf", instance="u"}'
        values: 1x19 0x20
      - series: 'weft_smf_store_up{job="weft-smf", instance="t"}'
        values: 1x19 0x20
      - series: 'weft_smf_store_up{job="weft-smf", instance="s"}'
        values: 1x40
      - series: 'weft_smf_unowned_shards{job="weft-smf", instance="s"}'
        values: 0x19 3x20
      - series: 'weft_smf_member_up{job="weft-smf", instance="s", smf="smf-2"}'
        values: 1x19 0x20
      - series: 'weft_smf_upf_up{job="weft-smf", instance="s", upf="upf-a"}'
        values: 1x19 0x20
      - series: 'weft_smf_pool_used_addresses{job="weft-smf", instance="s", dnn="lan", family="ipv4"}'
        values: 89x19 91x20
      - series: 'weft_smf_pool_free_addresses{job="weft-smf", instance="s", dnn="lan", family="ipv4"}'
        values: 11x19 9x20
      - series: 'weft_smf_requests_total{job="weft-smf", instance="s", outcome="done"}'
        values: 0+100x40
      - series: 'weft_smf_requests_total{job="weft-smf", instance="s", outcome="refused"}'
        values: 0+100x40
      - series: 'weft_smf_requests_total{job="weft-smf", instance="s", outcome="unavailable"}'
        values: 0+5x19 100+20x20
      - series: 'weft_smf_session_request_duration_seconds_bucket{job="weft-smf", instance="s", le="1"}'
        values: 0+100x19 2000+50x20
      - series: 'weft_smf_session_request_duration_seconds_bucket{job="weft-smf", instance="s", le="2.5"}'
        values: 0+100x40
      - series: 'weft_smf_session_request_duration_seconds_bucket{job="weft-smf", instance="s", le="+Inf"}'
        values: 0+100x40
      - series: 'upfd_link_up{job="weft-upf", instance="u", device="n3"}'
        values: 1x19 0x20
      - series: 'upfd_smf_up{job="weft-upf", instance="u", smf="smf-1"}'
        values: 1x19 0x20
      - series: 'upfd_smf_up{job="weft-upf", instance="u", smf="smf-2"}'
        values: 0x40
      - series: 'upfd_n4_sessions{job="weft-upf", instance="u"}'
        values: 80x19 95x20
      - series: 'upfd_max_sessions{job="weft-upf", instance="u"}'
        values: 100x40
      - series: 'upfd_missed_frames_total{job="weft-upf", instance="u", device="n3"}'
        values: 0+60x40
      - series: 'upfd_dropped_packets_total{job="weft-upf", instance="u", reason="far_drop"}'
        values: 0+60000x40
      - series: 'upfd_dropped_packets_total{job="weft-upf", instance="u", reason="worker_busy"}'
        values: 0+0x19 0+6000x20
      - series: 'upfd_dropped_packets_total{job="weft-upf", instance="u", reason="no_neighbour"}'
        values: 0+60x19 1200+6000x20
      - series: 'upfd_path_failures_total{job="weft-upf", instance="u"}'
        values: 0x34 1x5
      - series: 'upfd_reports_total{job="weft-upf", instance="u", event="dropped"}'
        values: 0x34 1x5
    promql_expr_test:
      - expr: ALERTS
        eval_time: 19m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 39m
        exp_samples:
          - {labels: '{alertname="WeftTargetDown"}', value: 1}
          - {labels: '{alertname="WeftStoreUnreachable"}', value: 1}
          - {labels: '{alertname="WeftShardsUnowned"}', value: 1}
          - {labels: '{alertname="WeftSmfDown"}', value: 1}
          - {labels: '{alertname="WeftUpfUnreachable"}', value: 1}
          - {labels: '{alertname="WeftPoolNearlyFull"}', value: 1}
          - {labels: '{alertname="WeftRequestsFailing"}', value: 1}
          - {labels: '{alertname="WeftRequestsSlow"}', value: 1}
          - {labels: '{alertname="WeftLinkDown"}', value: 1}
          - {labels: '{alertname="WeftUpfWithoutSmf"}', value: 1}
          - {labels: '{alertname="WeftUpfNearlyFull"}', value: 1}
          - {labels: '{alertname="WeftUpfOverloaded"}', value: 1}
          - {labels: '{alertname="WeftNextHopMissing"}', value: 1}
          - {labels: '{alertname="WeftPathFailed"}', value: 1}
          - {labels: '{alertname="WeftReportsLost"}', value: 1}
