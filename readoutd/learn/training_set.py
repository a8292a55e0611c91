"""One qubit's calibration shots, selected, transformed and checked: what every fit of a model file starts from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from readoutd.labels import Confusion
from readoutd.learn.calibration import Calibration
from readoutd.learn.checks.report import check_calibration, require_single_shots, with_findings
from readoutd.learn.checks.separability import find_inseparable
from readoutd.learn.fit import Fit
from readoutd.learn.freeze import freeze
from readoutd.learn.frontend.frontend import FrontEnd, calibration_order, fit_front_end
from readoutd.learn.selection import one_channel, shots_to_fit, within_memory
from readoutd.model.calibration_report import CalibrationReport
from readoutd.model.graph import write_network
from readoutd.model.jump_mixture import JumpMixture
from readoutd.model.model import Model
from readoutd.shots.shots import Shots


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The shots of one qubit, ready for a method.

    usable: the indices of the shots that are fitted on. places: the same, in the order of ``calibration``.
    warnings: about the shots that were left out, and from the front end.
    """

    shots: Shots
    usable: np.ndarray
    front: FrontEnd
    calibration: Calibration
    places: np.ndarray
    checks: CalibrationReport
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, shots: Shots, channel: str | None, if_frequency: float | None, seed: int) -> "TrainingSet":
        """Select and check the shots. Raises `TrainingError` if no model can be fitted on them."""
        shots = one_channel(shots, channel, tone_known=if_frequency is not None)
        usable, repeats, dropped = shots_to_fit(shots)
        front = fit_front_end(shots, usable, if_frequency)
        usable, thinned = within_memory(shots, usable, len(front.mean), seed)
        calibration, places = front.calibration(shots, usable, seed), calibration_order(shots, usable, seed)
        checks = check_calibration(shots, front, calibration, places)
        require_single_shots(checks)
        warnings = (*dropped, *thinned, *front.warnings)
        return cls(shots, usable, front, calibration, places, with_findings(checks, repeats), warnings)

    def model(
        self,
        method: str,
        fit: Fit,
        fallback: Fit,
        confusion: Confusion,
        details: dict[str, Any],
        *,
        jump_mixture: JumpMixture | None = None,
        quick: bool = False,
    ) -> Model:
        """The model file of a fit on these shots. ``confusion`` is of shots that were held out."""
        shots, front, checks = self.shots, self.front, with_findings(self.checks, find_inseparable(confusion))
        herald_notes = shots.heralding.notes if shots.heralding else ()
        return freeze(
            write_network(front.fold(fit.network)),
            shots,
            self.usable,
            method=method,
            fallback=front.fold(fallback.network),
            confusion=confusion,
            seed=self.calibration.seed,
            front=front,
            details=details | front.details | fit.details | fit.explain(),
            checks=checks,
            jump_mixture=jump_mixture,
            warnings=[*checks.warnings, *self.warnings, *fit.warnings, *herald_notes],
            quick=quick,
        )
