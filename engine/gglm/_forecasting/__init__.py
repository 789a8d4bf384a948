"""Forecasts. They have a fit of their own, on which no bound depends."""
