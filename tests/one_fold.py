"""Training without most of its cross-validation, for tests that look at the fitted network.

`train` fits a method up to five times to measure its fidelity, once for the latest shots, and once for the model. Only
those figures, the choice that ``auto`` makes and the warning about inseparable states depend on the first six, so one
will do for any other test, in a third of the time.
`tests/learn/test_train.py` checks that the network is the same.
"""

from contextlib import nullcontext
from unittest.mock import patch

import readoutd


def one_fold():
    """A context or decorator within which `train` holds out one fold, wherever in this process it is called."""
    return patch.multiple("readoutd.learn.train", folds_for=lambda *_: 1, latest_figures=lambda *_: {})


def quick_train(shots, method, *, details=False, **options):
    """The network that `readoutd.train` fits with this method.

    The details of long traces cost a fit of the bank, so other methods get them only if ``details`` asks.
    """
    assert method != "auto"
    is_spared = not details and method != "bank" and getattr(shots, "samples", 1) > 16
    spared = patch("readoutd.learn.train.fit_jump_mixture", lambda *_: None) if is_spared else nullcontext()
    with one_fold(), spared:
        return readoutd.train(shots, method, **options)
