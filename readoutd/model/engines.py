"""The two engines that run a model, behind one interface: our numba kernel, and onnxruntime."""

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np

from readoutd.correction import Correction, undrifted
from readoutd.errors import ModelError
from readoutd.model.graph import write_network
from readoutd.model.network import Foreign, Labels, Network

if TYPE_CHECKING:
    from readoutd.model.kernel.run import Kernel

ENGINES = ("numba", "onnxruntime")

_VALUES_PER_CALL = 2**20  # bounds onnxruntime's intermediate arrays
_SHOTS_PER_CALL = 4096


class Engine(Protocol):
    """The interface of anything that runs a model on a buffer of traces."""

    shots_per_thread: int
    """The fewest shots that repay starting a thread."""

    def run(self, data: Any, dtype: str | np.dtype, shots: int, phase: np.ndarray | None = None) -> Labels:
        """Labels, p1 and p2 (None with two states) for ``shots`` traces in a contiguous buffer."""

    def run_spaced(self, traces: np.ndarray, dtype: np.dtype, phase: np.ndarray | None = None) -> Labels:
        """`run` for an array of values of ``dtype`` in which each trace is contiguous, wherever the next one lies."""

    def one_shot_runner(self, dtype: np.dtype) -> Callable[[np.ndarray], Labels]:
        """`run` as a function of one trace with any strides and no phase, whose shape and type are right."""

    def corrected(self, correction: Correction) -> "Engine":
        """An engine for the same model that undoes this drift first."""


def open_session(content: bytes) -> Any:
    """An onnxruntime session on one thread that does not spin. Building it holds the GIL."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    try:
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"], enable_fallback=False)
    except Exception as error:  # onnxruntime's errors share no other base
        raise ModelError(f"onnxruntime cannot load the model: {_one_line(error)}") from error


class OnnxRuntimeEngine:
    """The engine that runs, in onnxruntime, any graph with the inputs and outputs of a model file."""

    shots_per_thread = 2**62  # it keeps to one

    def __init__(self, content: bytes) -> None:
        self._session = open_session(content)
        inputs = self._session.get_inputs()
        self._shape = tuple(inputs[0].shape[1:])
        self._needs_phase = len(inputs) > 1
        self._outputs = [output.name for output in self._session.get_outputs()]
        self._step = max(1, min(_SHOTS_PER_CALL, _VALUES_PER_CALL // (self._shape[0] * self._shape[1])))
        self._correction: Correction | None = None

    def corrected(self, correction: Correction) -> "OnnxRuntimeEngine":
        """An engine on the same session that undoes this drift first."""
        engine = copy.copy(self)
        engine._correction = correction
        return engine

    def run(self, data: Any, dtype: str | np.dtype, shots: int, phase: np.ndarray | None = None) -> Labels:
        """Labels, p1 and p2 (None with two states) for ``shots`` traces in a contiguous buffer."""
        feed = {"traces": np.frombuffer(data, dtype).reshape(shots, *self._shape)}
        if self._needs_phase:
            feed["phase"] = np.reshape(np.asarray(phase), shots)
        results = [np.empty(shots, np.uint8 if name == "label" else np.float32) for name in self._outputs]
        for start in range(0, shots, self._step):
            part = slice(start, start + self._step)
            inputs = {name: values[part] for name, values in feed.items()}
            if self._correction:
                inputs["traces"] = undrifted(inputs["traces"], self._correction)
            with np.errstate(over="ignore"):
                inputs = {name: np.require(values, np.float32, ["C", "A"]) for name, values in inputs.items()}
            try:
                answers = self._session.run(self._outputs, inputs)
            except Exception as error:
                raise ModelError(f"onnxruntime cannot run the model: {_one_line(error)}") from error
            for result, answer in zip(results, answers, strict=True):
                if answer.shape != result[part].shape:
                    raise ModelError(f"the model gave answers of shape {answer.shape} for {len(result[part])} shots")
                result[part] = answer
        return results[0], results[1], results[2] if len(results) > 2 else None

    def run_spaced(self, traces: np.ndarray, dtype: np.dtype, phase: np.ndarray | None = None) -> Labels:
        """`run` for an array of values of ``dtype`` in which each trace is contiguous, wherever the next one lies."""
        return self.run(np.ascontiguousarray(traces), dtype, len(traces), phase)

    def one_shot_runner(self, dtype: np.dtype) -> Callable[[np.ndarray], Labels]:
        """`run` as a function of one trace with any strides and no phase, whose shape and type are right."""
        return lambda trace: self.run(trace.ravel(), dtype, 1)


def engine_for(network: Network) -> Engine:
    """The fastest engine that can run a network."""
    if isinstance(network.middle, Foreign):
        return OnnxRuntimeEngine(write_network(network).SerializeToString())
    from readoutd.model.kernel.run import Kernel, pack

    return Kernel(pack(network))


class EngineGroup:
    """Runs one or several engines on the same traces: the kernels among them in one pass, and the others one by one."""

    def __init__(self, engines: Sequence[Engine]) -> None:
        self._others = {at: each for at, each in enumerate(engines) if isinstance(each, OnnxRuntimeEngine)}
        self._columns, self._line = [at for at in range(len(engines)) if at not in self._others], None
        if self._columns:
            from readoutd.model.batch.line import LineKernel

            self._line = LineKernel([cast("Kernel", engines[at]) for at in self._columns])

    def run(self, traces: np.ndarray, phase: np.ndarray | None, threads: int | None) -> list[Labels]:
        """What each gives for ``[shots, samples, quadratures]`` with any strides. ``phase`` is ``[shots, engines]``."""
        own = phase[:, self._columns] if self._others and phase is not None else phase
        results = self._line.run(traces, own, threads) if self._line else []
        for at, engine in self._others.items():
            results.insert(at, engine.run_spaced(traces, traces.dtype, None if phase is None else phase[:, at]))
        return results


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
