"""Carry out one `Session.calibrate`: upload the shots on the control socket, and ask until their model serves."""

import re
import secrets
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from readoutd.client.control_socket import ControlSocket
from readoutd.client.session.calibration_result import CalibrationResult
from readoutd.client.session.link import SessionLink
from readoutd.client.session.streams import StreamShots, option_for, read_streams
from readoutd.client.session.waiting import Waiting
from readoutd.errors import DaemonError, DataError, TrainingError
from readoutd.labels import Confusion
from readoutd.shots.shots import Shots, swept_settings
from readoutd.units import format_size, parse_frequency
from readoutd.wire.frame import encode_frame
from readoutd.wire.limits import MIB

_FRAME_BYTES = 2 * MIB
_FRAME_OVERHEAD = 0.02  # the share of the daemon's room that is left for the frames' other keys
_ATTEMPTS = 4
_DISCARDING = 0.5
_FLAGS = re.compile(r"--(if-frequency|sample-period|prepared)\b")  # those of `train` that are arguments here


def calibration_streams(arrays: dict[str, Any], **options: Any) -> list[StreamShots]:
    """`read_streams`, and refuse what is no calibration before any qubit's model is changed."""
    streams = read_streams(arrays, **options)
    for stream in streams:
        if stream.shots.empty.prepared is None:
            raise DataError(f"channel {stream.name}: a calibration needs each shot's state; give it as prepared")
        shots = arrays[stream.name]
        if isinstance(shots, Shots) and (swept := swept_settings(shots)):
            raise DataError(
                f"channel {stream.name}: these shots are a sweep of {swept[0]!r}, whose points are never pooled; "
                "give the shots of one point, which readoutd.tune helps to choose"
            )
    return streams


def calibrate_streams(
    link: SessionLink,
    waiting: Waiting,
    streams: list[StreamShots],
    method: str | None,
    if_frequency: float | str | Mapping[str, float | str] | None,
    results: dict[str, CalibrationResult],
) -> None:
    """Calibrate every channel, adding to ``results``. Shots that give no model raise only after the others are done."""
    tones = {name: option_for(name, "if_frequency", if_frequency) for each in streams for name in each.channels}
    tones = {name: None if tone is None else parse_frequency(tone) for name, tone in tones.items()}
    link.require_current(waiting, "calibrate", "fit a model with readoutd.train and give it to Control.push")
    failures: list[str] = []
    try:
        for stream in streams:
            with Calibrating(link, waiting, stream) as upload:
                for channel in stream.channels:
                    place = len(results) + len(failures), len(tones)
                    try:
                        results[channel] = upload.calibrate(channel, place, method=method, if_frequency=tones[channel])
                    except TrainingError as error:
                        failures.append(str(error))
    except DaemonError as error:
        raise type(error)(_summary([*failures, str(error)], results)) from None
    link.close()  # what the daemon said of its models is out of date
    if failures:
        raise TrainingError(_summary(failures, results))
    waiting.advance(waiting.what, len(tones), len(tones))


def _summary(failures: list[str], results: dict[str, CalibrationResult]) -> str:
    return ". ".join([*failures, *([f"Calibrated and serving: {', '.join(results)}"] if results else [])])


class Calibrating:
    """The calibration of one stream's channels, which share an upload. Use it in a ``with`` block.

    Each request is safe to repeat. A daemon that has restarted says that it has no frames, and is sent them again.
    """

    def __init__(self, link: SessionLink, waiting: Waiting, stream: StreamShots) -> None:
        self._link, self._waiting, self._stream = link, waiting, stream
        self._token, self._uploads = secrets.token_hex(8), 0
        shots, room = stream.shots, link.facts(waiting).limits["calibration"]
        shot_bytes = shots.bytes_per_shot + 5 * len(stream.channels)  # with a prepared state and a phase for each
        self._step = max(1, _FRAME_BYTES // shot_bytes)
        self._frames = max(1, -(-len(shots) // self._step))
        self._kept: np.ndarray | None = None
        self._notes: list[str] = []
        if len(shots) > (most := int(room * (1 - _FRAME_OVERHEAD)) // shot_bytes):
            self._kept = np.random.default_rng(0).permutation(len(shots)) < most
            self._notes.append(
                f"the daemon takes {format_size(room)} for a calibration, so the fit used {most:,} of the "
                f"{len(shots):,} shots, drawn at random; raise trainer.memory to use all"
            )

    def __enter__(self) -> "Calibrating":
        return self

    def __exit__(self, *_: object) -> None:
        """Free the daemon's memory, and stop a fit that nobody waits for. Failing that, it does so by itself."""
        socket = ControlSocket(self._link.route.control, self._link.route.keys)
        with suppress(DaemonError):
            socket.ask("discard", {"token": self._token}, _DISCARDING, _DISCARDING)
        socket.close()

    def calibrate(self, channel: str, place: tuple[int, int], **settings: Any) -> CalibrationResult:
        """Return once the channel serves a model of the shots. ``place`` is the qubits done, and those in all."""
        request = {"channel": channel, "stream": self._stream.name, "token": self._token, "frames": self._frames}
        request |= {"unit": self._stream.shots.empty.unit, **settings}
        while True:
            self._waiting.advance(f"calibrating {channel}", *place)
            reply = self._link.ask(self._waiting, "calibrate", **request)
            if reply["step"] == "uploading":
                self._upload(channel, reply["received"], place)
            elif reply["step"] == "rejected":
                reason = _FLAGS.sub(lambda flag: flag[1].replace("-", "_") + "=", reply["reason"])
                advice = self._stream.advice if reason.startswith(("too few", "only one")) else ""
                raise TrainingError("; ".join([f"channel {channel}: {reason}{advice}", *self._notes]))
            elif reply["step"] == "serving":
                confusion = Confusion.from_json(reply["confusion"])
                assert confusion.fidelity is not None
                assert confusion.interval is not None
                figures = confusion.fidelity, confusion.interval, confusion
                warnings = (*reply["warnings"], *self._notes)
                return CalibrationResult(
                    channel, reply["model"], reply["method"], *figures, warnings, reply["previous"]
                )

    def _upload(self, channel: str, first: int, place: tuple[int, int]) -> None:
        self._uploads += 1
        if self._uploads > _ATTEMPTS:
            raise DaemonError(f"channel {channel}: the daemon lost the shots {_ATTEMPTS} times; see its log")
        for seq in range(first, self._frames):
            start, stop = seq * self._step, (seq + 1) * self._step
            shots = self._stream.shots.piece(start, stop)
            content = encode_frame(shots if self._kept is None else shots[self._kept[start:stop]], seq)
            if self._link.ask(self._waiting, "upload", token=self._token, content=content)["received"] != seq + 1:
                return
            self._waiting.advance(f"calibrating {channel}", *place)
