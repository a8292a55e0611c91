"""The daemon's settings, and the TOML file and flags that they come from."""
