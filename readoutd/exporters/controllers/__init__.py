"""The matched filter in the formats of commercial controllers."""
