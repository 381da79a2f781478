# promtool test rules alerts.test.yml: each alert is quiet at first, and then fires.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'resreap_offenders{instance="a",rule="r"}', values: 0 1x20 }
    alert_rule_test:
      - { alertname: SocketLeak, eval_time: 4m }
      - alertname: SocketLeak
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, rule: r, severity: warning }
            exp_annotations: { summary: "A process on a is over the limit of rule r; run resreap scan" }
  - interval: 1m
    input_series:
      - { series: 'resreap_outcomes_total{instance="a",rule="r",outcome="ended"}', values: 0 0 0 1x20 }
    alert_rule_test:
      - { alertname: LeakerEnded, eval_time: 2m }
      - alertname: LeakerEnded
        eval_time: 4m
        exp_alerts:
          - exp_labels: { instance: a, rule: r, outcome: ended, severity: info }
            exp_annotations: { summary: "Rule r acted on a; run resreap incidents" }
  - interval: 1m
    input_series:
      - { series: 'resreap_outcomes_total{instance="a",rule="r",outcome="survived"}', values: 0 0 0 1x20 }
    alert_rule_test:
      - { alertname: LeakerNotEnded, eval_time: 2m }
      - alertname: LeakerNotEnded
        eval_time: 4m
        exp_alerts:
          - exp_labels: { instance: a, rule: r, outcome: survived, severity: critical }
            exp_annotations: { summary: "Rule r could not end a process on a" }
  - interval: 1m
    input_series:
      - { series: 'resreap_budget_spent{instance="a",rule="r"}', values: 0 1 }
    alert_rule_test:
      - { alertname: KillBudgetSpent, eval_time: 0m }
      - alertname: KillBudgetSpent
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, rule: r, severity: critical }
            exp_annotations: { summary: "A service on a keeps leaking, and rule r has stopped acting" }
  - interval: 1m
    input_series:
      - { series: 'resreap_service_exhaustion_seconds{instance="a",service="s"}', values: 2400-60x30 }
    alert_rule_test:
      - { alertname: DescriptorsRunningOut, eval_time: 14m }
      - alertname: DescriptorsRunningOut
        eval_time: 17m
        exp_alerts:
          - exp_labels: { instance: a, service: s, severity: critical }
            exp_annotations: { summary: "s on a will run out of descriptors within 30 minutes" }
  - interval: 1m
    input_series:
      - { series: 'nfscheck_mount_severity{instance="a",mount="/m"}', values: 1 2 }
    alert_rule_test:
      - { alertname: MountBroken, eval_time: 0m }
      - alertname: MountBroken
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, mount: /m, severity: critical }
            exp_annotations: { summary: "/m on a is stale, hung, unreachable or missing; run nfscheck" }
  - interval: 1m
    input_series:
      - { series: 'nfscheck_mount_severity{instance="a",mount="/m"}', values: 1x20 }
    alert_rule_test:
      - { alertname: MountDegraded, eval_time: 9m }
      - alertname: MountDegraded
        eval_time: 11m
        exp_alerts:
          - exp_labels: { instance: a, mount: /m, severity: warning }
            exp_annotations:
              { summary: "/m on a is slow, full, unlike its line in fstab, or may not be looked at; run nfscheck" }
  - interval: 1m
    input_series:
      - { series: 'nfscheck_budget_spent{instance="a"}', values: 0 1 }
    alert_rule_test:
      - { alertname: RemountBudgetSpent, eval_time: 0m }
      - alertname: RemountBudgetSpent
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations: { summary: "A mount on a keeps going stale, and is no longer remounted" }
  - interval: 1m
    input_series:
      - { series: 'up{instance="a",job="resreap"}', values: 1 0x20 }
    alert_rule_test:
      - { alertname: WatchdogDown, eval_time: 4m }
      - alertname: WatchdogDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, job: resreap, severity: critical }
            exp_annotations: { summary: "resreap on a cannot be scraped" }
  - interval: 1m
    input_series:
      - { series: 'resreap_healthy{instance="a"}', values: 1 0x20 }
    alert_rule_test:
      - { alertname: ResreapStalled, eval_time: 2m }
      - alertname: ResreapStalled
        eval_time: 4m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations: { summary: "resreap on a completes no scan" }
  - interval: 1m
    input_series:
      - { series: 'nfscheck_last_tick_timestamp_seconds{instance="a"}', values: 0+60x5 300x20 }
      - { series: 'nfscheck_tick_period_seconds{instance="a"}', values: 15x30 }
    alert_rule_test:
      - { alertname: NfscheckStalled, eval_time: 8m }
      - alertname: NfscheckStalled
        eval_time: 11m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations: { summary: "nfscheck on a completes no check" }
  - interval: 1m
    input_series:
      - { series: 'resreap_blind_spots{instance="a",kind="processes"}', values: 3x40 }
    alert_rule_test:
      - { alertname: ResreapBlindSpot, eval_time: 29m }
      - alertname: ResreapBlindSpot
        eval_time: 31m
        exp_alerts:
          - exp_labels: { instance: a, kind: processes, severity: warning }
            exp_annotations: { summary: "resreap on a cannot see everything: processes" }
  - interval: 1m
    input_series:
      - { series: 'nfscheck_config_ok{instance="a",job="nfscheck"}', values: 1 0x20 }
    alert_rule_test:
      - { alertname: ReloadFailed, eval_time: 4m }
      - alertname: ReloadFailed
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, job: nfscheck, severity: warning }
            exp_annotations: { summary: "nfscheck on a refused its new config, and runs on the old one" }
  - interval: 1m
    input_series:
      - { series: 'nfscheck_mount_free_bytes{instance="a",mount="/m"}', values: 4x20 }
      - { series: 'nfscheck_mount_size_bytes{instance="a",mount="/m"}', values: 100x20 }
      - { series: 'nfscheck_mount_free_bytes{instance="a",mount="/n"}', values: 50x20 }
      - { series: 'nfscheck_mount_size_bytes{instance="a",mount="/n"}', values: 100x20 }
      - { series: 'nfscheck_mount_free_inodes{instance="a",mount="/n"}', values: 1x20 }
      - { series: 'nfscheck_mount_inodes{instance="a",mount="/n"}', values: 100x20 }
    alert_rule_test:
      - { alertname: ShareFillingUp, eval_time: 14m }
      - alertname: ShareFillingUp
        eval_time: 16m
        exp_alerts:
          - exp_labels: { instance: a, mount: /m, severity: warning }
            exp_annotations: { summary: "/m on a has less than 5% of its space or inodes left" }
          - exp_labels: { instance: a, mount: /n, severity: warning }
            exp_annotations: { summary: "/n on a has less than 5% of its space or inodes left" }
  - interval: 1m
    input_series:
      - { series: 'nfscheck_mount_suspect{instance="a",mount="/m",suspect="server"}', values: 1x20 }
    alert_rule_test:
      - { alertname: MountTrafficSuffers, eval_time: 14m }
      - alertname: MountTrafficSuffers
        eval_time: 16m
        exp_alerts:
          - exp_labels: { instance: a, mount: /m, suspect: server, severity: warning }
            exp_annotations: { summary: "Calls on /m on a are slow or lost (suspect: server); run nfscheck stats -i 5" }
  - interval: 1m
    input_series:
      - { series: 'nfscheck_mount_errors_per_second{instance="a",mount="/m"}', values: 0 2x20 }
    alert_rule_test:
      - { alertname: MountIoErrors, eval_time: 5m }
      - alertname: MountIoErrors
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, mount: /m, severity: warning }
            exp_annotations: { summary: "Reads or writes on /m on a keep failing; see the server's disks and quotas" }
  - interval: 1m
    input_series:
      - { series: 'nfscheck_blind_spots{instance="a"}', values: 1x40 }
    alert_rule_test:
      - { alertname: NfscheckBlindSpot, eval_time: 29m }
      - alertname: NfscheckBlindSpot
        eval_time: 31m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations: { summary: "nfscheck on a may not look at every mount; its log says which" }
  - interval: 1m
    input_series:
      - { series: 'resreap_units_down{instance="a"}', values: 0 1 }
      - { series: 'resreap_containers_down{instance="a"}', values: 0 1 }
      - { series: 'resreap_port_down{instance="a",service="java",port="8080"}', values: _ 1 }
    alert_rule_test:
      - { alertname: ContainerLeftDown, eval_time: 0m }
      - alertname: ContainerLeftDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              { summary: "A container on a did not come back after resreap ended it; run resreap incidents" }
      - { alertname: PortLeftDown, eval_time: 0m }
      - alertname: PortLeftDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, service: java, port: "8080", severity: critical }
            exp_annotations: { summary: "Port 8080 of java on a did not come back after resreap acted" }
      - { alertname: UnitLeftDown, eval_time: 0m }
      - alertname: UnitLeftDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              { summary: "A service on a did not come back after resreap ended it; run resreap incidents" }
  - interval: 1m
    input_series:
      - { series: 'resreap_futile_actions_total{instance="a"}', values: 0 0 1 1 }
    alert_rule_test:
      - { alertname: ActionFreedNothing, eval_time: 1m }
      - alertname: ActionFreedNothing
        eval_time: 3m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              {
                summary: "Other processes on a still hold the sockets of one that resreap ended; run resreap incidents",
              }
