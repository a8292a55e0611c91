"""Fuzz the compiled loop against the Python path, on frames as other senders might pack them and on damaged ones.

``python -m bench.fuzz_loop COUNT`` does so with numba's bounds checks on, and prints the findings as JSON.
"""

import ctypes
import json
import mmap
import os
import random
import struct
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import msgpack
import numpy as np
import zmq
from numba.core.config import reload_config

import readoutd
from bench.mutate import Findings, fuzz, mutate_bytes, mutate_msgpack
from bench.two_paths import BothPaths, both_paths
from readoutd.model.check.scoring import warm_scoring
from readoutd.model.check.screening import warm_screening
from readoutd.model.kernel.run import warm
from readoutd.model.model import Model
from readoutd.shots.shots import DTYPES, Shots
from readoutd.wire.frame import encode_frame
from readoutd.wire.names import shots_topic

SAMPLES = 9
_SEQS = (0, 100, 230, 65_500, 2**32 - 40, 2**40, 2**62 - 100)
_MUTANTS_OF_A_STYLE = 25


class PythonsFrame(Exception):
    """A frame was answered rightly, but not by the compiled loop."""


def pack_anyhow(value: Any, rng: random.Random) -> bytes:
    """msgpack in which each int and bin has any of the forms that hold it, and not only the shortest."""
    if type(value) is int:
        forms = [(0xCC + n, code, 0, 2 ** (8 << n)) for n, code in enumerate("BHIQ")]
        forms += [(0xD0 + n, code, -(2 ** ((8 << n) - 1)), 2 ** ((8 << n) - 1)) for n, code in enumerate("bhiq")]
        fitting = [struct.pack(f">B{code}", kind, value) for kind, code, low, high in forms if low <= value < high]
        return rng.choice([msgpack.packb(value), *fitting])
    if type(value) is bytes:
        kind, code = rng.choice([(0xC4 + n, code) for n, code in enumerate("BHI") if len(value) < 2 ** (8 << n)])
        return struct.pack(f">B{code}", kind, len(value)) + value
    return msgpack.packb(value)


class Sender:
    """Makes a stream of frames in one style: its keys, their order, and its sample type."""

    def __init__(self, rng: random.Random) -> None:
        self._rng, self.seq, self.stream = rng, rng.choice(_SEQS), f"s{rng.getrandbits(32)}"
        self._dtype, self._sizes = rng.choice(DTYPES), rng.choice(([1], [1, 2, 3], [7], [1, 40], [120], [99, 100, 300]))
        self.channels = rng.choice(([], [], ["a", "b"], ["b"]))
        optional: dict[str, Any] = {"source": "s" * rng.choice((1, 40, 300)), "run": rng.choice("rs"), "learn": False}
        optional |= {"adc_range": [0.5, rng.choice((43, 100))], "sample_period": 16e-9, "details": False}
        optional |= {"note": {"seq": 1, "data": b"x"}, "prepared": None, 7: 7}
        self._fixed = {key: value for key, value in optional.items() if rng.random() < 0.4} | {"v": 1}
        self._fixed |= {"dtype": self._dtype} | ({"channels": self.channels} if self.channels else {})
        changing = [key for key in ("sent_ns", "phase", "clock") if rng.random() < 0.5]
        self._keys = [*self._fixed, *changing, "seq", "shape", "data"]
        rng.shuffle(self._keys)

    def frame(self) -> bytes:
        rng, shots = self._rng, self._rng.choice(self._sizes)
        noise = np.random.default_rng(rng.getrandbits(32))
        changing = {
            "seq": self.seq,
            "sent_ns": rng.getrandbits(rng.choice((6, 15, 31, 62))),
            "clock": rng.choice((rng.random(), -rng.getrandbits(20), -3, 5)),
            "data": _traces(noise.integers(2, size=shots), noise).astype(self._dtype).tobytes(),
            "phase": noise.uniform(0, 0.01, shots * max(1, len(self.channels))).astype("<f4").tobytes(),
        }
        packed = {key: msgpack.packb(value) for key, value in self._fixed.items()}
        packed |= {key: pack_anyhow(value, rng) for key, value in changing.items()}
        packed["shape"] = b"\x93" + pack_anyhow(shots, rng) + bytes((SAMPLES, 2))
        self.seq += 1
        pairs = b"".join(msgpack.packb(key) + packed[key] for key in self._keys)
        return msgpack.Packer().pack_map_header(len(self._keys)) + pairs


def _traces(prepared: np.ndarray, noise: np.random.Generator) -> np.ndarray:
    return (noise.normal(40, 4, (len(prepared), SAMPLES, 2)) + 5 * prepared[:, None, None]).round()


def train_model() -> Model:
    """A model of `Sender`'s shots."""
    prepared = np.arange(2000) % 2
    return readoutd.train(Shots(_traces(prepared, np.random.default_rng(0)), prepared), "matched-filter")


def before_guard_page(payload: bytes) -> zmq.Frame:
    """A message that ends where unreadable memory begins, so that reading past it ends the process."""
    size = len(payload) + -len(payload) % mmap.PAGESIZE
    memory = mmap.mmap(-1, size + mmap.PAGESIZE)
    memory[size - len(payload) : size] = payload
    end = ctypes.addressof(ctypes.c_char.from_buffer(memory)) + size
    if ctypes.CDLL(None).mprotect(ctypes.c_void_p(end), mmap.PAGESIZE, 0):
        raise OSError("cannot protect a page")
    return zmq.Frame(memoryview(memory)[size - len(payload) : size], copy=False, copy_threshold=0)


def fuzz_loop(model: Model, count: int, seed: int = 0) -> Findings:
    """Each input comes once its stream has a permit. It is *accepted* if the compiled loop answers it."""
    rng = random.Random(seed)

    def inputs(both: BothPaths) -> Iterator[tuple[bytes, bytes]]:
        is_behind = False  # since a mutant's seq has jumped ahead
        for number in range(count):
            if number % _MUTANTS_OF_A_STYLE == 0 or is_behind:
                sender = Sender(rng)
                topic, channels = shots_topic(sender.stream), sender.channels or [sender.stream]
                for channel in channels:
                    both.install(channel, model, "calibrate")
            for _ in range(4):  # enough for a permit that is worth its while
                both.exchange((topic, sender.frame()))
            both.clock.advance(0.1)
            is_behind = both.compare_reports()[-1]["positions"][sender.stream][-1][1] != sender.seq - 1
            yield topic, _damaged(sender.frame(), rng) if number % 4 else sender.frame()
            if number % 5 == 0:
                both.compare_channel(channels[0])

    with both_paths(limits={"channels": 4096}) as both:

        def serve(message: tuple[bytes, bytes]) -> None:
            before = both.compiled.compiled_answers
            both.exchange((message[0], before_guard_page(message[1])))
            both.compare_reports()
            if both.compiled.compiled_answers == before:
                raise PythonsFrame

        return fuzz(serve, inputs(both), PythonsFrame)


def _damaged(frame: bytes, rng: random.Random) -> bytes:
    """Most of a frame is samples, so half the mutants have a byte changed just after a key, or are cut off there."""
    if rng.random() < 0.5:
        return mutate_bytes(frame, rng) if b"\7\7" in frame else mutate_msgpack(frame, rng)
    key = rng.choice([key for key in (b"seq", b"sent_ns", b"shape", b"data", b"phase", b"clock") if key in frame])
    at = min(frame.index(key) + len(key) + rng.randrange(4), len(frame) - 1)
    byte = rng.choice((0, 1, 0x7F, 0x80, 0xFF, rng.randrange(0xC0, 0xE0), rng.randrange(0xC0, 0xE0)))
    return frame[:at] + bytes([byte]) + (frame[at + 1 :] if rng.random() < 0.8 else b"")


def check_bounds() -> None:
    """Have numba check each index in the compiled loop. The kernel and the screen work on pointers, and have none."""
    for function in (warm, warm_scoring, warm_screening):
        function()
    os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR="build/bounds-checked")
    reload_config()


def sees_bad_index(model: Model) -> bool:
    """Whether the compiled loop raises `IndexError` on a template that has been cut short."""
    with both_paths() as both:
        both.install("q0", model)
        messages = [(b"shots/q0/", encode_frame(Shots(np.ones((1, SAMPLES, 2))), seq)) for seq in range(2)]
        both.exchange(messages[0])
        assert both.compiled.loop._permits
        both.compiled.loop._permits._permits[b"shots/q0/"].record.template_size -= 1
        try:
            both.exchange(messages[1])
        except IndexError:
            return True
    return False


def fuzz_with_bounds_checks(count: int) -> Findings:
    """`fuzz_loop` in another process, since a process compiles the loop once. Raises if that process dies."""
    command = [sys.executable, "-m", "bench.fuzz_loop", str(count)]
    return Findings(**json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


if __name__ == "__main__":
    check_bounds()
    if not sees_bad_index(trained := train_model()):
        sys.exit("numba is not checking bounds")
    print(json.dumps(asdict(fuzz_loop(trained, int(sys.argv[1])))))
