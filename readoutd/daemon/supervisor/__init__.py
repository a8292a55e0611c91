"""The supervisor: the main process, which does all that may wait and restarts the other processes."""
