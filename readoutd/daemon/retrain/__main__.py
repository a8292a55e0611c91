"""The trainer process, which answers each job with a result. `readoutd.daemon.retrain.trainer` starts it."""

import traceback
from contextlib import suppress

from readoutd.daemon.ipc.child import attach
from readoutd.daemon.ipc.link import LinkClosed, Message


def main() -> None:
    """Run training jobs, one at a time, until the supervisor closes the link."""
    link = attach()  # before the slow imports, so that it dies with the daemon from the start
    from readoutd.daemon.retrain.calibration_fit import run_calibration
    from readoutd.daemon.retrain.fitting import run_round, warm_up
    from readoutd.daemon.retrain.job import CalibrationJob, TrainingJob, TrainingResult

    def answer(message: Message) -> TrainingResult:
        try:
            if "calibration" in message:
                return run_calibration(CalibrationJob.from_message(message))
            return run_round(TrainingJob.from_message(message))
        except Exception as error:
            traceback.print_exc()
            return TrainingResult("failed", f"the fit crashed with {type(error).__name__}: {error!s:.200}")

    warm_up()
    with suppress(LinkClosed):
        while True:
            link.send(answer(link.wait()).as_message())


if __name__ == "__main__":
    main()
