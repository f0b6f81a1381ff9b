# Alert rules for Prometheus. They assume that the hub is scraped by a job named mifir-hub.
groups:
  - name: mifir-hub
    rules:
      - alert: MifirHubDown
        expr: up{job="mifir-hub"} == 0
        for: 2m
        annotations:
          summary: The replica does not answer, or its metrics key has ended.
      - alert: MifirHubNotReady
        expr: mifir_ready == 0
        for: 2m
        annotations:
          summary: A submission would not work. The route /readyz says why.
      - alert: MifirQueueIsSlow
        expr: mifir_oldest_pending_seconds > 900
        for: 5m
        annotations:
          summary: A submission has waited more than 15 minutes for its verdict.
      - alert: MifirTapeHasNoSequencer
        expr: mifir_sequencer_running == 0
        for: 1m
        annotations:
          summary: No process is the sequencer, so the tape publishes nothing.
