"""A seeded fuzzer: damage valid inputs, feed them to a reader, and keep whatever it does not refuse cleanly."""

import copy
import random
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

import msgpack

from bench.figure import Figure
from readoutd.errors import ReadoutError

_EDGE_NUMBERS = (
    0,
    1,
    2,
    127,
    128,
    255,
    256,
    2**15,
    2**16 - 1,
    2**16,
    2**31 - 1,
    2**31,
    2**32 - 1,
    2**63 - 1,
    2**64 - 1,
)
_TOKENS = (b"\0", b"\n", b"\r", b",", b";", b"\t", b'"', b"#", b"-", b".", b"nan", b"inf", b"1e999", b"9" * 30, b"\xff")
AWKWARD_VALUES: tuple[Any, ...] = (
    *(None, True, False, -1, -(2**63), *_EDGE_NUMBERS),
    *(0.0, -0.0, 1.0, 0.5, 1e-320, 1e308, float("nan"), float("inf"), float("-inf")),
    *("", " ", "0", "../..", "a/b", "q0\n", "\0", "|0⟩", "{0}%s", "<b>", "x" * 70, "x" * 5000),
    *([], [[]], [None], [0, 0, 0], [2**32, 2**32, 2], ["a", "a"], [1] * 5000, {}, {"v": 1}, {"a": {"b": {}}}),
)
"""Values that JSON and msgpack can both carry."""
_MSGPACK_VALUES = (*AWKWARD_VALUES, b"", b"\xff" * 4, bytes(70_000), {1: 2}, msgpack.ExtType(5, b"x"))


_Input = TypeVar("_Input")


def mutate_bytes(content: bytes, rng: random.Random) -> bytes:
    """One to four edits. Half of them fall near an end, where formats keep their headers and indexes."""
    damaged = bytearray(content)
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        size = len(damaged)
        near = rng.randrange(min(size, 256) + 1)
        at = rng.choice((near, size - near, rng.randrange(size + 1), rng.randrange(size + 1)))
        span = rng.choice((1, 2, 4, 8, rng.randrange(1, 300)))
        match rng.randrange(8):
            case 0 if at < size:
                damaged[at] ^= 1 << rng.randrange(8)
            case 1:
                damaged[at : at + span] = rng.randbytes(span)
            case 2:  # a length or a count at the edge of its type
                width = rng.choice((1, 2, 4, 8))
                number = rng.choice(_EDGE_NUMBERS) % 256**width
                damaged[at : at + width] = number.to_bytes(width, rng.choice(("little", "big")))
            case 3:
                del damaged[at : at + span]
            case 4:
                del damaged[at:]
            case 5:
                damaged[at:at] = damaged[at : at + span] * rng.choice((1, 2, 2000 // span))
            case 6:
                damaged[at : at + rng.randrange(2)] = rng.choice(_TOKENS)
            case _:
                damaged[at : at + 1] = rng.randbytes(1)
    return bytes(damaged)


def mutate_value(value: Any, rng: random.Random, awkward: Sequence[Any] = AWKWARD_VALUES) -> Any:
    """A copy of nested dicts and lists in which one entry is dropped, doubled, nudged or replaced."""
    if isinstance(value, dict | list) and value and rng.random() < 0.9:
        changed: Any = copy.copy(value)
        key = rng.choice(list(value)) if isinstance(value, dict) else rng.randrange(len(value))
        if rng.random() < 0.15:
            del changed[key]
        elif rng.random() < 0.1 and isinstance(changed, list):
            changed.append(changed[key])
        else:
            changed[key] = mutate_value(changed[key], rng, awkward)
        return changed
    if rng.random() < 0.4:
        if type(value) in (int, float) and abs(value) < 2**40:
            return rng.choice((value + 1, value - 1, -value, value * 2, value * 2**20))
        if isinstance(value, bytes):
            return mutate_bytes(value, rng)
        if isinstance(value, str):
            return mutate_bytes(value.encode(), rng).decode(errors="replace")
    return rng.choice(awkward)


def mutate_msgpack(content: bytes, rng: random.Random) -> bytes:
    """Damage to the bytes seldom gets past the parser, so every other mutant is valid msgpack with a wrong value."""
    if rng.random() < 0.5:
        return mutate_bytes(content, rng)
    return msgpack.packb(mutate_value(msgpack.unpackb(content), rng, _MSGPACK_VALUES))


def mutants(
    originals: Sequence[bytes],
    count: int,
    seed: int = 0,
    mutate: Callable[[bytes, random.Random], bytes] = mutate_bytes,
) -> Iterator[bytes]:
    """``count`` damaged copies, of each original in turn. The same seed gives the same ones."""
    rng = random.Random(seed)
    return (mutate(originals[index % len(originals)], rng) for index in range(count))


@dataclass
class Findings:
    """crashes: the input's number and the exception, for each that was not a clean refusal. slowest: CPU seconds."""

    accepted: int = 0
    refused: int = 0
    crashes: list[tuple[int, str]] = field(default_factory=list)
    slowest: float = 0.0

    @property
    def tried(self) -> int:
        return self.accepted + self.refused + len(self.crashes)

    def figure(self, name: str, patience: float = 1.0) -> Figure:
        """An input that takes over ``patience`` seconds counts as a hang."""
        first = "".join(f"; input {number}: {what}" for number, what in islice(self.crashes, 1))
        return Figure(
            f"{name}, {self.tried:,} mutated inputs",
            f"{len(self.crashes)} crashes, {self.refused:,} refused, {self.accepted:,} read; "
            f"slowest {1e3 * self.slowest:.0f} ms{first}",
            target=f"no crash, none over {patience:g} s",
            met=not self.crashes and self.slowest <= patience,
        )


def fuzz(
    read: Callable[[_Input], object],
    inputs: Iterable[_Input],
    refusal: type[Exception] | tuple[type[Exception], ...] = ReadoutError,
) -> Findings:
    """Call ``read`` on each input. It may return, or raise ``refusal``; any other exception is a crash."""
    findings = Findings()
    for number, content in enumerate(inputs):
        start = time.process_time()
        try:
            read(content)
            findings.accepted += 1
        except refusal:
            findings.refused += 1
        except Exception as error:
            findings.crashes.append((number, f"{error!r:.200}"))
        findings.slowest = max(findings.slowest, time.process_time() - start)
    return findings
