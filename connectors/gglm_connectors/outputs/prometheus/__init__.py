"""Snapshots as Prometheus series, for a scrape or for a backfill."""
