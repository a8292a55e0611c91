"""The parts of the soak: a drifting chip, its digitizer, an operator, faults, and the audit of what came back."""
