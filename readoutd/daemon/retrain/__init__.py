"""Retraining: when to fit a channel's model again, on which shots, and whether the result is better."""
