"""The plumbing between the daemon's processes: starting children, messages to them, and their priorities."""
