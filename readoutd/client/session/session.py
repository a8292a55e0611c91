"""`connect`, and the `Session` that it gives."""

import warnings
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, overload

from readoutd.client.connection import check_run, check_timeout, client_keys
from readoutd.client.control_socket import CONNECTING
from readoutd.client.frame_templates import plain_form
from readoutd.client.session.addresses import anchored
from readoutd.client.session.calibrating import calibrate_streams, calibration_streams
from readoutd.client.session.calibration_result import CalibrationResult
from readoutd.client.session.labelling import Labelling
from readoutd.client.session.link import Route, SessionLink
from readoutd.client.session.link_pool import LinkPool
from readoutd.client.session.progress_line import shown_progress
from readoutd.client.session.short_call import ShortCall
from readoutd.client.session.streams import StreamShots, arrays_by_stream, read_streams
from readoutd.client.session.waiting import Waiting
from readoutd.errors import ConfigError, ReadoutWarning
from readoutd.progress import Progress
from readoutd.results.labelled_array import LabelledArray
from readoutd.wire.addresses import CONTROL, check_address
from readoutd.wire.keys import KeyFile

_MAX_SHORT_CALLS = 4096


def connect(
    address: str = CONTROL,
    *,
    timeout: float | None = 30.0,
    key: KeyFile | None = None,
    server_key: KeyFile | None = None,
    shots: str | None = None,
    labels: str | None = None,
) -> "Session":
    """Open a session with a running daemon, which tells it its other addresses and its limits.

    Args:
        address: The daemon's ``--control``.
        timeout: Seconds for which a call may get no further, as while the daemon restarts; None for no limit. A long
            array or a long fit does not count against it.
        key: This client's ``.key_secret`` file, for a daemon that has a key. By default ``$READOUTD_KEY``.
        server_key: That daemon's ``.key`` file. By default ``$READOUTD_SERVER_KEY``.
        shots: Where to send shots, if a tunnel or a container has put that at another port than the daemon's own.
        labels: Likewise, where to read the answers.

    Returns:
        The session. Close it, or use it in a ``with`` block.

    Raises:
        DaemonTimeout: No daemon answers within five seconds.
        DaemonError: The daemon has an address that cannot be reached from here.
        ConfigError: An address, the timeout or a key is wrong.

    Examples:
        >>> with readoutd.connect() as daemon:
        ...     daemon.label("q0", fresh.traces).labels.shape
        (1000,)
    """
    if (seconds := check_timeout(timeout)) == 0:
        raise ConfigError("timeout is 0, in which nothing can be answered; give some seconds, or None for no limit")
    given = [None if each is None else anchored(check_address(each)) for each in (shots, labels)]
    return Session(Route(anchored(check_address(address)), client_keys(key, server_key), *given), seconds)


class Session:
    """Calibrates and labels through a daemon. `connect` makes one.

    It outlives a restart of the daemon and an interrupt of any call, and threads may share it.

    Attributes:
        address (str): The daemon's control address.

    Examples:
        >>> sweep = (fresh.traces[..., 0] + 1j * fresh.traces[..., 1]).reshape(50, 20, 163)
        >>> with readoutd.connect() as daemon:
        ...     calibration = daemon.calibrate("q8", shots.traces, shots.prepared)
        ...     result = daemon.label("q8", sweep)
        >>> result.labels.shape, result.models == (calibration.model,)
        ((50, 20), True)
    """

    def __init__(self, route: Route, timeout: float) -> None:
        self.address, self._timeout = route.control, min(timeout, CONNECTING)
        self._pool = LinkPool(route)
        self._calibrated: dict[str, str] = {}  # the models that the caller takes to be serving
        self._short_calls: dict[object, ShortCall] = {}  # by the form of their arguments
        self._close = weakref.finalize(self, self._pool.close)
        try:
            with self._pool.borrowed() as link, self._waiting(False) as waiting:
                link.facts(waiting)
        except BaseException:
            self.close()
            raise
        self._timeout = timeout

    @overload
    def label(self, channel: Mapping[str, Any], **options: Any) -> dict[str, LabelledArray]: ...
    @overload
    def label(
        self, channel: str, traces: Any, *, channels: Sequence[str], **options: Any
    ) -> dict[str, LabelledArray]: ...
    @overload
    def label(self, channel: str, traces: Any, **options: Any) -> LabelledArray: ...
    def label(  # type: ignore[misc]
        self,
        channel: str | Mapping[str, Any],
        traces: Any = None,
        *,
        points: bool = False,
        details: bool = False,
        run: str | None = None,
        phase: Any = None,
        sample_axis: int | str | None = None,
        sample_period: float | None = None,
        adc_range: Sequence[float] | None = None,
        channels: Sequence[str] | None = None,
        progress: Progress | bool | None = None,
    ) -> LabelledArray | dict[str, LabelledArray]:
        """Label an array of any shape and size. Every shot gets its label from a whole model, or the call raises.

        Suspect shots get one `ReadoutWarning`. So does a change of model, within the call or since `calibrate`.

        Args:
            channel: The qubit, or a multiplexed line. Or a mapping from each to its traces, and then the options that
                describe the shots may be such mappings too.
            traces: Complex ``[..., samples]``, real ``[..., samples, 2]`` or ``[..., samples, 1]``, or `Shots`. An
                xarray keeps its coordinates. Prepared states are not sent, so nothing is learned.
            points: There is one point per shot: complex ``[...]``, or real ``[..., 2]``.
            details: Also give ``p_start``, ``p_end`` and ``outlier``, as `populations` needs, if the model can.
            run: Names an experiment, within which the retrainer changes no model that fits.
            phase: The carrier's, in radians ``[...]``, for a model that was trained with it.
            sample_axis: Where the samples are, if not last: an index, or the name of an xarray's dimension.
            sample_period: In seconds, to be checked against the model's.
            adc_range: The digitizer's lowest and highest code; likewise.
            channels: The qubits on a multiplexed line. ``phase`` is then ``[..., channels]``.
            progress: Called with what is being done, the shots labelled, and the shots in all. By default a call of
                over a second shows a line on a terminal or in a notebook; False for none.

        Returns:
            Results in the shape ``[...]``. For a mapping or a multiplexed line, a dictionary of them by qubit.

        Raises:
            DataError: The shots are malformed, or the daemon rejects them, as when its model is for another length.
            DaemonError: The channel has no model, the daemon does not take it, or the session is closed.
            DaemonTimeout: No shot was labelled for ``timeout`` seconds.

        Examples:
            >>> sweep = (fresh.traces[..., 0] + 1j * fresh.traces[..., 1]).reshape(50, 20, 163)
            >>> with readoutd.connect() as daemon:
            ...     daemon.label("q0", sweep)
            <LabelledArray [50, 20]: 1,000 shots, ... as 0, ... as 1, ... as t1
              by model ...>
        """
        check_run(run)

        def read() -> list[StreamShots]:
            return read_streams(
                arrays_by_stream(channel, traces),
                points=points,
                phase=phase,
                sample_axis=sample_axis,
                sample_period=sample_period,
                adc_range=adc_range,
                channels=channels,
            )

        form = None
        is_plain = phase is sample_axis is channels is None and not details and type(points) is bool
        if is_plain and (progress is None or type(progress) is bool):  # the default line waits for a second
            form = plain_form(channel, traces, run, sample_period, adc_range, None)
        short = self._short_calls.get(key := (form, points)) if form else None
        streams = None if short else read()
        with self._pool.borrowed() as link:
            sent = None
            if short and key in link.short_calls and not self._pool.closed and (sent := short.exchange(link, traces)):
                result = short.result(sent, self._calibrated.get(short.channel))
                if result is not None and not self._pool.closed:
                    return result
            streams = streams or read()
            with self._waiting(progress) as waiting:
                labelling = Labelling(link, waiting, streams, run, bool(details))
                labelled = labelling.run(sent)
            if form and labelling.is_short():
                self._keep_short_call(link, key, ShortCall.like(streams[0], traces, run))
        results = {name: each.result() for name, each in labelled.items()}
        for name, each in labelled.items():
            calibrated = self._calibrated.get(name)
            if results[name].models != (calibrated,):
                self._calibrated.pop(name, None)  # it is said once
            for sentence in each.warnings(calibrated):
                warnings.warn(sentence, ReadoutWarning, stacklevel=2)
        return results[channel] if isinstance(channel, str) and not streams[0].shots.empty.channels else results

    @overload
    def calibrate(
        self, channel: Mapping[str, Any], prepared: Any = None, /, **options: Any
    ) -> dict[str, CalibrationResult]: ...
    @overload
    def calibrate(
        self, channel: str, traces: Any, prepared: Any = None, *, channels: Sequence[str], **options: Any
    ) -> dict[str, CalibrationResult]: ...
    @overload
    def calibrate(self, channel: str, traces: Any, prepared: Any = None, **options: Any) -> CalibrationResult: ...
    def calibrate(  # type: ignore[misc]
        self,
        channel: str | Mapping[str, Any],
        traces: Any = None,
        prepared: Any = None,
        *,
        points: bool = False,
        phase: Any = None,
        sample_axis: int | str | None = None,
        sample_period: float | None = None,
        adc_range: Sequence[float] | None = None,
        channels: Sequence[str] | None = None,
        method: str | None = None,
        if_frequency: float | str | Mapping[str, float | str] | None = None,
        progress: Progress | bool | None = None,
    ) -> CalibrationResult | dict[str, CalibrationResult]:
        """Have the daemon fit a model to these shots alone, and return once it is serving.

        Each of the result's warnings is also a `ReadoutWarning`. A qubit whose calibration fails keeps its model.

        Args:
            channel: As for `label`. After a mapping, the next argument is ``prepared``.
            traces: As for `label`, in the order in which they were taken: at least 20 of each state, and 500 or more
                for a good model.
            prepared: The state of each shot, 0, 1 or 2, or 255 to leave it out. It is broadcast to ``[...]``, so
                ``[[0], [1]]`` describes two blocks; on a multiplexed line, to ``[..., channels]``. `Shots` have it.
            points: As for `label`.
            phase: The carrier's, in radians ``[...]``. The model then needs it for every shot.
            sample_axis: As for `label`.
            sample_period: In seconds. Raw records need it.
            adc_range: The digitizer's lowest and highest code.
            channels: The qubits on a multiplexed line.
            method: As for `train`. By default the daemon's ``retraining.method``.
            if_frequency: The tone in raw records, in hertz or as ``"50MHz"``: one for all, or by qubit. By default the
                daemon's setting, or else it is found.
            progress: As for `label`, counting qubits.

        Returns:
            The model's id, held-out fidelity and warnings. For a mapping or a multiplexed line, a dictionary by qubit.

        Raises:
            TrainingError: The shots give no model: too few, one state, averaged traces, or states that cannot be told
                apart. Other qubits of the call are calibrated first.
            DataError: The shots or ``prepared`` are malformed.
            DaemonError: The channel is held, the daemon does not take it, or the session is closed.
            DaemonTimeout: The daemon was silent for ``timeout`` seconds.

        Examples:
            >>> with readoutd.connect() as daemon:
            ...     daemon.calibrate("q8", shots.traces, shots.prepared).fidelity > 0.9
            True
        """
        if isinstance(channel, Mapping) and prepared is None:
            traces, prepared = None, traces
        streams = calibration_streams(
            arrays_by_stream(channel, traces),
            prepared=prepared,
            points=points,
            phase=phase,
            sample_axis=sample_axis,
            sample_period=sample_period,
            adc_range=adc_range,
            channels=channels,
        )
        results: dict[str, CalibrationResult] = {}
        try:
            with self._pool.borrowed() as link, self._waiting(progress) as waiting:
                calibrate_streams(link, waiting, streams, method, if_frequency, results)
        finally:  # those that serve are warned of, whatever became of the others
            self._calibrated |= {name: each.model for name, each in results.items()}
            for sentence in [f"channel {name}: {text}" for name, each in results.items() for text in each.warnings]:
                warnings.warn(sentence, ReadoutWarning, stacklevel=2)
        return results[channel] if isinstance(channel, str) and not streams[0].shots.empty.channels else results

    def close(self) -> None:
        """Close the sockets. A call that is under way in another thread, and any later one, raises `DaemonError`."""
        self._close()

    def __repr__(self) -> str:
        return f"<Session with {self.address}{', closed' if self._pool.closed else ''}>"

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _keep_short_call(self, link: SessionLink, key: object, call: ShortCall) -> None:
        for kept in self._short_calls, link.short_calls:
            if len(kept) >= _MAX_SHORT_CALLS:
                kept.clear()
        self._short_calls[key] = call
        link.short_calls.add(key)

    @contextmanager
    def _waiting(self, progress: Progress | bool | None) -> Iterator[Waiting]:
        with shown_progress(progress) as report:
            waiting = Waiting(self._timeout, report, lambda: self._pool.closed)
            waiting.idle()
            yield waiting
