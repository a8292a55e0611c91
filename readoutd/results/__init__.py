"""What labelling gives, from a model or a daemon, and the populations that follow. It needs only NumPy."""
