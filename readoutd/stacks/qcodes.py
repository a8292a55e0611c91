"""QCoDeS with an AlazarTech card: an acquisition controller that keeps every record, or labels each buffer."""

import math
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np

from readoutd.errors import ConfigError
from readoutd.results.labelled_array import LabelledArray, rearranged
from readoutd.stacks.joining import join_labels
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.reading import whole_numbers
from readoutd.stacks.stack_shots import StackShots, is_session, models_for


class AlazarController:
    """An ``acquisition_controller`` for ``card.acquire``, in mode NPT, where each record is one readout.

    ``acquire`` returns the records as `StackShots`; or, with a ``labeller``, what their ``label`` would. Each buffer is
    then labelled as it comes, and no record is kept. One input is one quadrature; of two, the first is I.

    Args:
        card: The QCoDeS instrument.
        qubits: The qubit's name, or those of all the qubits on a multiplexed line.
        sweep: The length of each loop within a shot, outermost first. The records run through them, shot after shot.
        interleaved: Whether the samples of two inputs alternate in a buffer, or each input has a half of it. Needed
            unless ``interleave_samples`` is enabled, because some cards interleave whatever it says.
        labeller: As for `StackShots.label`.
        details: Likewise.

    Attributes:
        labelled: With a labeller, the result for each buffer so far. It outlasts an acquisition that fails.

    Raises:
        ConfigError: From ``acquire``, before the capture starts: the card's settings give no whole shots.
    """

    def __init__(
        self,
        card: Any,
        qubits: str | Sequence[str],
        *,
        sweep: int | Sequence[int] = (),
        interleaved: bool | None = None,
        labeller: Any = None,
        details: bool = False,
    ) -> None:
        self._card, self._qubits = card, [qubits] if isinstance(qubits, str) else list(qubits)
        self._sweep, self._interleaved = whole_numbers("sweep", sweep), interleaved
        self._labeller, self._details = labeller, details
        self.labelled: list[dict[str, LabelledArray]] = []
        if not self._qubits:
            raise ConfigError('qubits is empty, but must name the qubit, like "q0"')
        if labeller is not None and not is_session(labeller):
            models_for(labeller, self._qubits)

    def pre_start_capture(self) -> None:
        """Read the card's settings, and refuse those that would be misread."""
        card = self._card
        if (
            card.mode() != "NPT"
            or card.enable_record_headers() != "DISABLED"
            or card.get_processed_data() != "DISABLED"
        ):
            raise ConfigError("acquire with mode='NPT', and with enable_record_headers and get_processed_data disabled")
        inputs = card.get_num_channels(card.channel_selection.raw_value)
        if inputs > 2:
            raise ConfigError(f"{inputs} inputs are selected; set channel_selection to one, or to the two of I and Q")
        is_enabled = card.interleave_samples() == "ENABLED"
        if inputs == 2 and is_enabled and self._interleaved is False:
            raise ConfigError("interleaved is False, but the card's interleave_samples is enabled; drop one of them")
        if inputs == 2 and not is_enabled and self._interleaved is None:
            raise ConfigError(
                "with interleave_samples disabled, the order of two inputs in a buffer depends on the card; acquire "
                "with interleave_samples='ENABLED', or give interleaved=True or False"
            )
        records = card.records_per_buffer() * card.buffers_per_acquisition()
        if records % math.prod(self._sweep):
            raise ConfigError(
                f"{records:,} records are no whole number of sweeps of {list(self._sweep)}; change records_per_buffer "
                "or buffers_per_acquisition"
            )
        bits = int(card.IDN.get_latest()["bits_per_sample"])
        spare = -bits % 8  # the codes fill the upper bits of whole bytes
        self._shape = (card.records_per_buffer(), card.samples_per_record(), inputs)
        self._alternates = is_enabled or bool(self._interleaved)
        self._settings: dict[str, Any] = {
            "sample_period": _sample_period(card),
            "unit": "ADC codes",
            "adc_range": (0, (2**bits - 1) << spare),
        }
        self._records: list[np.ndarray] = []
        self._run, self.labelled = uuid.uuid4().hex, []

    def pre_acquire(self) -> None:
        """Nothing is needed once the capture has started."""

    def buffer_done_callback(self, buffers_completed: int) -> None:
        """Nothing is needed before a buffer is handled."""

    def handle_buffer(self, buffer: np.ndarray, buffer_number: int | None = None) -> None:
        """Copy a buffer's records, because the card fills it again, and keep or label them."""
        count, samples, inputs = self._shape
        ordered = buffer if self._alternates else buffer.reshape(inputs, count * samples).T
        records = ordered.copy().reshape(self._shape)
        if self._labeller is None:
            self._records.append(records)
        else:
            self.labelled.append(self._as_shots(records).label(self._labeller, details=self._details, run=self._run))

    def post_acquire(self) -> StackShots | dict[str, LabelledArray]:
        """The shots ``[shots, sweep...]`` in the card's codes, or each qubit's result in that shape."""
        if self._labeller is None:
            records, self._records = np.concatenate(self._records), []
            return self._as_shots(self._in_sweep(records))
        return {qubit: rearranged(flat, self._in_sweep) for qubit, flat in join_labels(self.labelled).items()}

    def _in_sweep(self, values: np.ndarray) -> Any:
        return values.reshape(-1, *self._sweep, *values.shape[1:])

    def _as_shots(self, records: np.ndarray) -> StackShots:
        return StackShots(dict.fromkeys(self._qubits, QubitShots(records, **self._settings)))


def _sample_period(card: Any) -> float | None:
    """In seconds; None on an external clock, whose rate the driver does not know."""
    if card.clock_source() != "EXTERNAL_CLOCK_10MHz_REF" and card.sample_rate() == "EXTERNAL_CLOCK":
        return None
    return 1 / card.get_sample_rate()
