"""Results for people and programs: the terminal, JSON, the page, Parquet and Prometheus."""
