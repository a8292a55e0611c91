"""Run the compiled kernel on a frame's bytes, giving the bytes of its answer."""

import numpy as np

from readoutd.model.kernel.run import Kernel
from readoutd.model.native import address_of
from readoutd.shots.shots import DTYPES
from readoutd.wire.frame import ShotFrame

Labelled = tuple[bytes, bytes, bytes | None]
"""``labels``, ``p1`` and ``p2``, as the wire has them."""

_SMALL_FRAME_BYTES = 16_384
_WEIGHTS_PER_CALL = 2**25  # times shots: a few milliseconds
_FEWEST_PER_CALL = 256


class FrameKernel(Kernel):
    """A `Kernel` that labels frames.

    For a frame of a few shots, making arrays costs more than labelling, so those of the last such frame are reused.
    A large frame is labelled in pieces, because `Intake` cannot look at the socket during a call of the kernel.
    """

    def __init__(self, packed: np.ndarray) -> None:
        super().__init__(packed)
        self._shots_per_call = _FEWEST_PER_CALL * max(1, _WEIGHTS_PER_CALL // len(packed) // _FEWEST_PER_CALL)
        self._keep_arrays("float32", 0)
        self.weights_place = address_of(self._packed), self._packed.nbytes

    def label(self, frame: ShotFrame, phase: np.ndarray | None) -> Labelled:
        if len(frame.data) > _SMALL_FRAME_BYTES or self.needs_phase:
            if frame.shots > self._shots_per_call:
                return self._label_in_pieces(frame, phase)
            labels, p1, p2 = self.run(frame.data, frame.dtype, frame.shots, phase)
            return labels.tobytes(), p1.tobytes(), None if p2 is None else p2.tobytes()
        if frame.shots != self._shots or frame.dtype != self._dtype:
            self._keep_arrays(frame.dtype, frame.shots)
        self._samples[:] = frame.data  # raises unless the length is right, which the kernel does not check
        self._classify(*self._arguments)
        return self._labels.tobytes(), self._p1.tobytes(), None if self._p2 is None else self._p2.tobytes()

    def _label_in_pieces(self, frame: ShotFrame, phase: np.ndarray | None) -> Labelled:
        data, size, pieces = memoryview(frame.data), len(frame.data) // frame.shots, []
        for start in range(0, frame.shots, self._shots_per_call):
            stop = min(start + self._shots_per_call, frame.shots)
            phases = None if phase is None else phase[start:stop]
            pieces.append(self.run(data[start * size : stop * size], frame.dtype, stop - start, phases))
        labels, p1, p2 = zip(*pieces, strict=True)
        return b"".join(labels), b"".join(p1), b"".join(p2) if self.states > 2 else None

    def _keep_arrays(self, dtype: str, shots: int) -> None:
        self._dtype, self._shots = dtype, shots
        self._samples = memoryview(bytearray(shots * self._inputs * np.dtype(dtype).itemsize))
        samples, labels = np.frombuffer(self._samples.toreadonly(), np.uint8), np.empty(shots, np.uint8)
        p1 = np.empty(shots, np.float32)
        p2 = np.empty(shots, np.float32) if self.states > 2 else p1
        self._labels, self._p1, self._p2 = labels.data, p1.data, None if p2 is p1 else p2.data
        self._arguments = (self._memory, self._depth, samples, DTYPES.index(dtype), p1[:0], labels, p1, p2)
