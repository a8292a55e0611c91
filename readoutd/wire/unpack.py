"""Unpack the msgpack map of a shot frame without copying its samples, in bounded memory whatever it holds."""

import re
import secrets
from collections.abc import Container
from typing import Any

import msgpack

Buffer = bytes | memoryview

SMALL = 65_536
"""Bytes that are unpacked in one piece. Copying so few costs less than stepping around them, and though Python
objects can take a hundred times their packed size, that stays harmless."""
MAX_KEYS = 1024
_MAX_ARRAY = 4096  # msgpack allocates what an array's header claims

_DATA_KEY = re.compile(rb"\xa4data(?:\xc5(..)|\xc6(....))", re.DOTALL)
_STAND_IN = secrets.token_bytes(16)
_DATA_STAND_IN = msgpack.packb("data") + msgpack.packb(_STAND_IN)
_BIN_HEADER = {0xC4: 2, 0xC5: 3, 0xC6: 5}


class Unreadable:
    """A placeholder for a value that could not be unpacked."""

    def __repr__(self) -> str:
        return "unreadable"


def unpack_quickly(payload: Buffer) -> dict[str, Any] | None:
    """Unpack an ordinary frame; None for any other, which needs `unpack_carefully`."""
    try:
        fields = msgpack.unpackb(payload, max_array_len=_MAX_ARRAY) if len(payload) <= SMALL else _around_data(payload)
    except (ValueError, OverflowError, msgpack.UnpackException):
        return None
    return fields if type(fields) is dict and len(fields) <= MAX_KEYS else None


def _around_data(payload: Buffer) -> object:
    """Unpack the frame with a short stand-in for ``data``, and put a view of the samples in its place.

    The bytes of the key could also lie inside another value. No sender knows the stand-in, so it comes out as the
    value of ``data`` only if the cut was made at that key.
    """
    match = _DATA_KEY.search(payload, 0, SMALL)
    if match is None:
        return None
    view, start = memoryview(payload), match.end()
    size = int.from_bytes(match[1] or match[2], "big")
    if start + size > len(view) or len(view) - size > SMALL:
        return None
    rest = b"".join((view[: match.start()], _DATA_STAND_IN, view[start + size :]))
    fields = msgpack.unpackb(rest, max_array_len=_MAX_ARRAY)
    if type(fields) is not dict or fields.get("data") != _STAND_IN:
        return None
    fields["data"] = view[start : start + size]
    return fields


def unpack_carefully(payload: Buffer, known: Container[str]) -> tuple[dict[str, Any], str | None]:
    """Unpack a map key by key. Returns the ``known`` keys up to the first fault, and that fault's message.

    Other keys' values are stepped over, never built.
    """
    view = memoryview(payload)
    unpacker = msgpack.Unpacker(max_buffer_size=len(view) + 1)
    unpacker.feed(view)

    def take() -> memoryview:
        start = unpacker.tell()
        unpacker.skip()
        return view[start : unpacker.tell()]

    fields: dict[str, Any] = {}
    try:
        keys = unpacker.read_map_header()
    except (ValueError, msgpack.UnpackException):
        return fields, "the frame is not a msgpack map"
    try:
        for _ in range(min(keys, MAX_KEYS)):
            key, value = _value_of(take()), take()
            if type(key) is str and key in known:
                fields[key] = _value_of(value)
    except msgpack.OutOfData:
        return fields, f"the frame's msgpack map is cut off after {len(view):,} bytes"
    except msgpack.StackError:
        return fields, "the frame's msgpack is nested too deeply"
    except (ValueError, msgpack.UnpackException):
        return fields, f"the frame is not valid msgpack near byte {unpacker.tell():,}"
    if keys > MAX_KEYS:
        return fields, f"the frame has {keys:,} keys, but may have {MAX_KEYS:,}"
    if unpacker.tell() < len(view):
        return fields, f"{len(view) - unpacker.tell():,} bytes follow the frame's msgpack map; send one map a message"
    return fields, None


def _value_of(packed: memoryview) -> object:
    if header := _BIN_HEADER.get(packed[0]):
        return packed[header:] if len(packed) > SMALL else bytes(packed[header:])
    if len(packed) > SMALL:
        return Unreadable()
    try:
        return msgpack.unpackb(packed, max_array_len=_MAX_ARRAY)
    except (ValueError, OverflowError, msgpack.UnpackException):
        return Unreadable()


def value_places(payload: Buffer) -> list[tuple[str | None, int, int]]:
    """Each key of a well-formed map, with where its value starts and stops. A key that is no str is None."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(payload))
    unpacker.feed(payload)
    found = []
    for _ in range(unpacker.read_map_header()):
        key_start = unpacker.tell()
        unpacker.skip()
        start = unpacker.tell()
        unpacker.skip()
        found.append((_text(bytes(payload[key_start:start])), start, unpacker.tell()))
    return found


def _text(packed: bytes) -> str | None:
    header = 1 if packed[0] >> 5 == 0b101 else {0xD9: 2, 0xDA: 3, 0xDB: 5}.get(packed[0])
    return None if header is None else packed[header:].decode(errors="replace")
