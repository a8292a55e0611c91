"""Analyses of calibration shots: `evaluate`, `compare` and `diagnose`."""
