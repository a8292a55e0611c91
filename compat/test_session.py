"""Today's session with a release's daemon: it labels, and says what to do about the rest."""

import numpy as np
import pytest

import readoutd
from compat.daemons import serving


def test_a_session_labels_with_a_released_daemon(release, stored):
    folder, ids = stored
    shots, model = readoutd.read_shots(folder / "bank-shots.npz"), readoutd.load_model(folder / "bank.onnx")
    flags = "--model=q0=bank.onnx", "--on-overrun=fallback", "--shot-budget=0s", "--budget=300us"
    with serving(release, folder, *flags) as daemon, readoutd.connect(daemon.control, timeout=120) as session:
        result = session.label("q0", np.stack([shots.traces] * 8))
        assert result.models == (ids["bank"],)
        np.testing.assert_array_equal(result.labels, np.stack([model.classify(shots).labels] * 8))
        with pytest.raises(readoutd.DaemonError, match="cannot give details; update readoutd there"):
            session.label("q0", shots, details=True)
        with pytest.raises(readoutd.DaemonError, match="cannot calibrate; update readoutd there"):
            session.calibrate("q0", shots)
