"""Fit a model to calibration shots, and write it as a model file."""
