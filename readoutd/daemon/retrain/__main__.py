"""The trainer process, which answers each job with a result. `readoutd.daemon.retrain.trainer` starts it."""

import select
import traceback
from contextlib import suppress

from readoutd.daemon.ipc.child import attach
from readoutd.daemon.ipc.link import LinkClosed, Message

_LULL = 1.0
"""Seconds without a job after which the other methods are loaded. That takes seconds, and quick fits need none."""


def main() -> None:
    """Run training jobs, one at a time, until the supervisor closes the link."""
    link = attach()  # before the slow imports, so that it dies with the daemon from the start
    from readoutd.daemon.retrain.calibration_fit import run_calibration
    from readoutd.daemon.retrain.fitting import run_round
    from readoutd.daemon.retrain.job import CalibrationJob, TrainingJob, TrainingResult
    from readoutd.learn.auto import CANDIDATES
    from readoutd.learn.methods import method_named
    from readoutd.model.kernel.run import warm

    def answer(message: Message) -> TrainingResult:
        try:
            if "calibration" in message:
                return run_calibration(CalibrationJob.from_message(message))
            return run_round(TrainingJob.from_message(message))
        except Exception as error:
            traceback.print_exc()
            return TrainingResult("failed", f"the fit crashed with {type(error).__name__}: {error!s:.200}")

    warm()
    jobs, is_loaded = select.poll(), False
    jobs.register(link, select.POLLIN)
    with suppress(LinkClosed):
        while True:
            if not (is_loaded or jobs.poll(1000 * _LULL)):
                is_loaded = all(map(method_named, CANDIDATES))
            link.send(answer(link.wait()).as_message())
            link.drain()


if __name__ == "__main__":
    main()
