"""Fit the `JumpMixture`, from which come ``p_start``, ``p_end``, ``outlier`` and the errors of `populations`."""
