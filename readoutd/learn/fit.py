"""The interface of a method: a function from a `Calibration` to a `Fit`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from readoutd.learn.calibration import Calibration
from readoutd.model.engines import engine_for
from readoutd.model.network import Network


@dataclass(frozen=True, eq=False)
class Fit:
    """A method's result: a network for a `Calibration`'s traces, what it learned (as JSON), and warnings."""

    network: Network
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    explain: Callable[[], dict[str, Any]] = dict
    """Further details that take time to work out, and so are asked only of the fit that is kept."""
    mixture: Any = None
    """The bank's `Mixture` of traces, from which the model's `JumpMixture` can start."""

    def run(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Classify traces. Returns labels, p1 and p2 (None with two states)."""
        return engine_for(self.network).run(np.ascontiguousarray(traces), traces.dtype, len(traces))

    def labels(self, traces: np.ndarray) -> np.ndarray:
        return self.run(traces)[0]


Method = Callable[[Calibration], Fit]
