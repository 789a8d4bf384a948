# The durations suit steps of a minute or less. Lengthen them for slower streams.
# Stream alerts leave out the instance, since a stream moves with its partition.
groups:
  - name: gglm-daemon
    rules:
      - alert: GglmDown
        expr: up{job="gglm"} == 0 or gglm_source_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is down, or cannot read Kafka."
          runbook: >-
            Read /readyz and the last log lines. The daemon reconnects by itself once the brokers,
            the login and the topic are there. If it exited, its last line names the cause.

      - alert: GglmStalled
        expr: max by (stream) (changes(gglm_steps_total[15m])) == 0 and max by (stream) (gglm_steps_total offset 15m)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The bounds of {{ $labels.stream }} have taken in no step for 20 minutes."
          runbook: >-
            If gglm_unsolved_steps grows, solves are behind or failing: add members or use a smaller
            model. If gglm_rejected_messages_total grows, the producer sends bad or late messages.
            Otherwise the producer has stopped.

      - alert: GglmLagging
        expr: gglm_lag_messages > 10000 and delta(gglm_lag_messages[10m]) >= 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Partition {{ $labels.partition }} is far behind and not catching up."
          runbook: >-
            The bounds are valid but old. Add members, up to one for each partition, before the
            topic's retention passes the checkpoint.

      - alert: GglmInputRejected
        expr: sum by (reason) (increase(gglm_rejected_messages_total{reason!="duplicate"}[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Messages keep being rejected as {{ $labels.reason }}."
          runbook: >-
            The log and the dead-letter topic give offsets and details. Rejected steps are gaps,
            which is harmless unless it is the large or the small counts that go missing.

      - alert: GglmCheckpointStale
        expr: gglm_checkpoint_age_seconds > 600
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Partition {{ $labels.partition }} has not been saved for over ten minutes."
          runbook: >-
            Look for "checkpoint failed" in the log, then free the disk or restore the store. Do not
            restart unless the topic still holds all messages since the last checkpoint.

  - name: gglm-model
    rules:
      - alert: GglmModelRejected
        expr: max by (stream) (gglm_rejected_locations) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No parameters within the limits fit {{ $labels.stream }}."
          runbook: >-
            Do not act on the bounds where gglm_location_rejected is 1. Replay the topic with
            --season, --signed, more --memory or looser limits, and start afresh with what fits.

      - alert: GglmAssumptionContradicted
        expr: max by (stream) (gglm_warnings) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The bounds of {{ $labels.stream }} may be too narrow."
          runbook: >-
            The page and /snapshot.json say why: the counts scatter more than --dispersion allows,
            or the parameters changed and --on-change is not restart.

      - alert: GglmCheckFailed
        expr: max by (stream, check) (gglm_failed_checks) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The check {{ $labels.check }} has failed in {{ $labels.stream }}."
          runbook: >-
            Act only on links where gglm_link_certified is 1. After moving_baseline or rhythm the
            bounds may be wrong, and GglmNearCritical is held back: replay the topic with --drift or
            --season, and start afresh with what fits. After together, an influence may only
            predict: add the shared cause to --covariates, or use a shorter step. The page and
            /snapshot.json give the locations and the advice.

      - alert: GglmRegimeChanged
        expr: max by (stream) (gglm_stream_changes_total) > max by (stream) (min_over_time(gglm_stream_changes_total[30m]))
        labels: {severity: warning}
        annotations:
          summary: "The parameters of {{ $labels.stream }} changed."
          runbook: >-
            gglm_changes_total names the location. Look for a release or an outage shortly before.
            If it recurs at the same time of day or week, the model lacks a --season or --drift.

      # A daily cycle looks like a radius near 1, and doubtful links count towards the radius too.
      - alert: GglmNearCritical
        expr: >-
          max by (stream) (gglm_spectral_radius_lower) > 0.9
          unless on (stream) gglm_failed_checks{check=~"moving_baseline|rhythm"} > 0
          unless on (stream) gglm_doubtful_links > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Events in {{ $labels.stream }} nearly sustain themselves."
          runbook: >-
            A burst will now last long and may not die out. Find the loop of certified links on the
            page and weaken it, as by limiting retries. Where gglm_checked is 0, a daily cycle can
            look the same.

      - alert: GglmBurst
        expr: >-
          max by (stream) (gglm_stream_surprises_total{below="1e-09"})
          > max by (stream) (min_over_time(gglm_stream_surprises_total{below="1e-09"}[10m]))
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.stream }} had a count far above its forecast."
          runbook: >-
            gglm_surprises_total names the location. The known links do not explain the count, so
            look for a cause outside the stream.
