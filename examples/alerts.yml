groups:
  - name: resreap
    rules:
      - alert: SocketLeak
        expr: resreap_offenders > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A process on {{ $labels.instance }} is over the limit of rule {{ $labels.rule }}; run resreap scan"
      - alert: LeakerEnded
        expr: increase(resreap_outcomes_total{outcome=~"ended|restarted"}[15m]) > 0
        labels: { severity: info }
        annotations:
          summary: "Rule {{ $labels.rule }} acted on {{ $labels.instance }}; run resreap incidents"
      - alert: LeakerNotEnded
        expr: increase(resreap_outcomes_total{outcome=~"survived|failed"}[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Rule {{ $labels.rule }} could not end a process on {{ $labels.instance }}"
      - alert: KillBudgetSpent
        expr: resreap_budget_spent > 0
        labels: { severity: critical }
        annotations:
          summary: "A service on {{ $labels.instance }} keeps leaking, and rule {{ $labels.rule }} has stopped acting"
      - alert: UnitLeftDown
        expr: resreap_units_down > 0
        labels: { severity: critical }
        annotations:
          summary: "A service on {{ $labels.instance }} did not come back after resreap ended it; run resreap incidents"
      - alert: ContainerLeftDown
        expr: resreap_containers_down > 0
        labels: { severity: critical }
        annotations:
          summary: "A container on {{ $labels.instance }} did not come back after resreap ended it; run resreap incidents"
      - alert: PortLeftDown
        expr: resreap_port_down > 0
        labels: { severity: critical }
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.service }} on {{ $labels.instance }} did not come back after resreap acted"
      - alert: ActionFreedNothing
        expr: increase(resreap_futile_actions_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Other processes on {{ $labels.instance }} still hold the sockets of one that resreap ended; run resreap incidents"
      - alert: DescriptorsRunningOut
        expr: resreap_service_exhaustion_seconds < 1800
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.service }} on {{ $labels.instance }} will run out of descriptors within 30 minutes"

  - name: nfscheck
    rules:
      - alert: MountBroken
        expr: nfscheck_mount_severity == 2
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.mount }} on {{ $labels.instance }} is stale, hung, unreachable or missing; run nfscheck"
      - alert: MountDegraded
        expr: nfscheck_mount_severity == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.mount }} on {{ $labels.instance }} is slow, full, unlike its line in fstab, or may not be looked at; run nfscheck"
      - alert: ShareFillingUp
        expr: nfscheck_mount_free_bytes / nfscheck_mount_size_bytes < 0.05 or nfscheck_mount_free_inodes / nfscheck_mount_inodes < 0.05
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.mount }} on {{ $labels.instance }} has less than 5% of its space or inodes left"
      - alert: MountTrafficSuffers
        expr: nfscheck_mount_suspect == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Calls on {{ $labels.mount }} on {{ $labels.instance }} are slow or lost (suspect: {{ $labels.suspect }}); run nfscheck stats -i 5"
      - alert: MountIoErrors
        expr: nfscheck_mount_errors_per_second > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Reads or writes on {{ $labels.mount }} on {{ $labels.instance }} keep failing; see the server's disks and quotas"
      - alert: RemountBudgetSpent
        expr: nfscheck_budget_spent > 0
        labels: { severity: critical }
        annotations:
          summary: "A mount on {{ $labels.instance }} keeps going stale, and is no longer remounted"

  - name: the watchdogs themselves
    rules:
      - alert: WatchdogDown
        expr: up{job=~"resreap|nfscheck"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} on {{ $labels.instance }} cannot be scraped"
      # By the timestamp as well, since a dead daemon's textfile goes on saying that it is healthy.
      - alert: ResreapStalled
        expr: resreap_healthy == 0 or time() - resreap_last_tick_timestamp_seconds > 2 * resreap_tick_period_seconds + 120
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "resreap on {{ $labels.instance }} completes no scan"
      - alert: NfscheckStalled
        expr: nfscheck_healthy == 0 or time() - nfscheck_last_tick_timestamp_seconds > 2 * nfscheck_tick_period_seconds + 120
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "nfscheck on {{ $labels.instance }} completes no check"
      - alert: ResreapBlindSpot
        expr: resreap_blind_spots > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "resreap on {{ $labels.instance }} cannot see everything: {{ $labels.kind }}"
      - alert: NfscheckBlindSpot
        expr: nfscheck_blind_spots > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "nfscheck on {{ $labels.instance }} may not look at every mount; its log says which"
      - alert: ReloadFailed
        expr: resreap_config_ok == 0 or nfscheck_config_ok == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} on {{ $labels.instance }} refused its new config, and runs on the old one"
