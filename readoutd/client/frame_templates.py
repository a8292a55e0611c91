"""Check what is to be sent, and keep a template for each kind of frame, so that the next one skips the checks."""

from typing import Any

import msgpack
import numpy as np

from readoutd.client.connection import check_run
from readoutd.shots.shots import Shots, as_phase, as_prepared
from readoutd.wire.frame_template import FrameTemplate
from readoutd.wire.names import check_name

_MAX_TEMPLATES = 4096
_ARRAYS, _LISTS = (np.ndarray, np.memmap), (tuple, list)
_NUMBERS, _NAMES = frozenset((int, float, np.float64)), frozenset((str,))

CheckedFrame = tuple[FrameTemplate, np.ndarray, np.ndarray | None, np.ndarray | None]
"""A template, and the traces, prepared states and phases to fill it with."""


class FrameTemplates:
    """One sender's templates. Threads may look them up together, but must take turns to fill them.

    A template is found by all that the checks of a frame depend on, except the values of ``prepared`` and ``phase``.
    """

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], FrameTemplate] = {}
        self._pack = msgpack.Packer().pack

    def for_arguments(
        self,
        source: str,
        stream: str,
        traces: Any,
        prepared: Any,
        run: str | None,
        learn: bool,
        sample_period: Any,
        adc_range: Any,
        phase: Any,
        channels: Any,
        details: bool,
    ) -> CheckedFrame:
        """Check the arguments of `ShotPublisher.send`. Raises `ConfigError` or `DataError`."""
        form = plain_form(stream, traces, run, sample_period, adc_range, channels)
        key = source, form, not learn, not details, prepared is None, phase is None
        if template := self._known.get(key):
            return (
                template,
                traces,
                None if prepared is None else as_prepared(prepared, template.per_shot),
                None if phase is None else as_phase(phase, template.per_shot),
            )
        check_name(stream, "stream")
        shots = _as_shots(
            traces, prepared=prepared, sample_period=sample_period, adc_range=adc_range, phase=phase, channels=channels
        )
        check_run(run)
        if form is None:
            return self.for_shots(source, stream, shots, run, learn, details), shots.traces, shots.prepared, shots.phase
        is_complex = traces.dtype.kind == "c"
        template = FrameTemplate(
            stream, shots, self._pack, source=source, run=run, learn=learn, details=details, is_complex=is_complex
        )
        return self._keep(key, template), traces, shots.prepared, shots.phase

    def for_shots(
        self, source: str, stream: str, shots: Shots, run: str | None, learn: bool, details: bool
    ) -> FrameTemplate:
        """The template for shots whose names and run have been checked."""
        flags = not learn, not details, shots.prepared is None, shots.phase is None
        settings = shots.sample_period, shots.adc_range, shots.channels
        key = source, stream, run, shots.traces.dtype, shots.traces.shape, flags, settings
        return self._known.get(key) or self._keep(
            key, FrameTemplate(stream, shots, self._pack, source=source, run=run, learn=learn, details=details)
        )

    def _keep(self, key: tuple[Any, ...], template: FrameTemplate) -> FrameTemplate:
        if len(self._known) >= _MAX_TEMPLATES:
            self._known.clear()
        self._known[key] = template
        return template


def plain_form(
    stream: Any, traces: Any, run: Any, sample_period: Any, adc_range: Any, channels: Any
) -> tuple[Any, ...] | None:
    """A key that is equal for arguments that pass or fail the same checks; None unless all are of the plain types.

    A value of another type can equal a valid one and still be refused, as True equals 1.
    """
    if type(traces) not in _ARRAYS or type(stream) is not str or not (run is None or type(run) is str):
        return None
    if sample_period is not None and type(sample_period) not in _NUMBERS:
        return None
    if adc_range is not None:
        if type(adc_range) not in _LISTS or not _NUMBERS.issuperset(map(type, adc_range)):
            return None
        adc_range = tuple(adc_range)
    if channels is not None:
        if type(channels) not in _LISTS or not _NAMES.issuperset(map(type, channels)):
            return None
        channels = tuple(channels)
    return stream, traces.dtype, traces.shape, run, sample_period, adc_range, channels


def _as_shots(traces: Any, **described: Any) -> Shots:
    given = {key: value for key, value in described.items() if value is not None}
    if isinstance(given.get("channels"), str):
        given["channels"] = [given["channels"]]
    if not isinstance(traces, Shots):
        shots = Shots(traces, **given)
    elif given:
        shots = Shots(traces.traces, **({key: getattr(traces, key) for key in described} | given))
    else:
        shots = traces
    for name in shots.channels or ():
        check_name(name)
    return shots
