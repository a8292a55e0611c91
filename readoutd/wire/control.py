"""Requests to the control socket, and their replies. protos/control.md is the specification."""

import reprlib
from dataclasses import dataclass, field
from typing import Any

import msgpack

from readoutd.errors import DaemonError, FrameError
from readoutd.wire.names import NAME_RULE, is_name
from readoutd.wire.unpack import unpack_carefully

VERSION = 1
MAX_TEXT = 256

SUSPECT, NO_MODEL, SILENT, HELD, FINE = CHANNEL_STATES = ("suspect", "no-model", "silent", "held", "fine")
"""The values of a channel's ``state`` in the reply to ``status``, the worst first."""

_REQUIRED = object()
_KINDS: dict[str, type] = {
    **dict.fromkeys(("channel", "stream", "model", "name", "token", "method", "unit"), str),
    **dict.fromkeys(("hold", "force", "wait", "answers"), bool),
    "content": bytes,
    "frames": int,
    "if_frequency": float,
}
_KIND_NAMES = {
    str: f"a str of at most {MAX_TEXT} characters",
    bool: "true or false",
    bytes: "a bin",
    int: "an int",
    float: "a float",
}

OPERATIONS: dict[str, dict[str, Any]] = {
    "hello": {},
    "status": {},
    "list": {"channel": None},
    "push": {"channel": _REQUIRED, "content": _REQUIRED, "name": "the model file", "hold": False, "force": False},
    "pull": {"model": _REQUIRED},
    "activate": {"channel": _REQUIRED, "model": _REQUIRED, "force": False},
    "rollback": {"channel": _REQUIRED, "force": False},
    "release": {"channel": _REQUIRED},
    "confirm": {"channel": _REQUIRED},
    "retrain": {"channel": _REQUIRED, "wait": True},
    "tap": {"stream": _REQUIRED, "token": _REQUIRED, "answers": False},
    "upload": {"token": _REQUIRED, "content": _REQUIRED},
    "calibrate": {"channel": _REQUIRED, "token": _REQUIRED, "frames": 1}
    | dict.fromkeys(("stream", "method", "if_frequency", "unit")),
    "discard": {"token": _REQUIRED},
}
"""Each operation's keys, with their defaults."""

_KEYS = {"v", "id", "op", *_KINDS}


@dataclass(frozen=True)
class ControlRequest:
    """A decoded request. ``arguments`` has every key of the operation, checked and with defaults filled in."""

    id: int | None
    op: str
    arguments: dict[str, Any] = field(repr=False)


class BadRequest(FrameError):
    """The error for a malformed request. ``id`` is the request's, where it could be read."""

    def __init__(self, cause: str, request_id: int | None = None) -> None:
        super().__init__(cause)
        self.id = request_id


def encode_request(request_id: int, op: str, **arguments: Any) -> bytes:
    return msgpack.packb({"v": VERSION, "id": request_id, "op": op} | arguments)


def decode_request(payload: bytes) -> ControlRequest:
    """Decode and check a request. Raises `BadRequest` and nothing else."""
    fields, fault = unpack_carefully(payload, _KEYS)
    request_id = fields.get("id") if type(fields.get("id")) is int else None
    if fault:
        raise BadRequest(fault.replace("the frame", "the request"), request_id)

    def wrong(key: str, expected: str) -> BadRequest:
        value = fields.get(key)
        shown = "missing" if value is None else "a bin" if isinstance(value, memoryview) else reprlib.repr(value)[:80]
        return BadRequest(f"{key} is {shown}, but must be {expected}", request_id)

    if type(fields.get("v")) is not int or fields["v"] != VERSION:
        raise wrong("v", f"{VERSION}, the control protocol that this readoutd speaks")
    if fields.get("id") is not None and request_id is None:
        raise wrong("id", "an int")
    if type(op := fields.get("op")) is not str or op not in OPERATIONS:
        raise wrong("op", f"one of {', '.join(OPERATIONS)}")
    arguments = dict(OPERATIONS[op])
    for key, default in OPERATIONS[op].items():
        value, kind = fields.get(key), _KINDS[key]
        if value is None and default is not _REQUIRED:
            continue
        value = bytes(value) if isinstance(value, memoryview) else value
        if type(value) is not kind or (isinstance(value, str) and len(value) > MAX_TEXT):
            raise wrong(key, _KIND_NAMES[kind])
        if key in ("channel", "stream") and not is_name(value):
            raise wrong(key, f"a name: {NAME_RULE}")
        arguments[key] = value
    return ControlRequest(request_id, op, arguments)


def encode_result(request_id: int | None, result: dict[str, Any]) -> bytes:
    """Encode the reply to a request that succeeded."""
    return msgpack.packb({"v": VERSION, "id": request_id, "ok": True, "result": result})


def encode_refusal(request_id: int | None, error: str) -> bytes:
    """Encode the reply to a request that failed."""
    return msgpack.packb({"v": VERSION, "id": request_id, "ok": False, "error": error}, unicode_errors="replace")


def decode_reply(payload: bytes) -> dict[str, Any]:
    """Decode a reply and return its result. A refusal raises `DaemonError` with the daemon's message."""
    try:
        fields = msgpack.unpackb(payload)
    except (ValueError, TypeError, msgpack.UnpackException):
        fields = None
    if type(fields) is dict and fields.get("v") == VERSION:
        if fields.get("ok") is True and type(fields.get("result")) is dict:
            return fields["result"]
        if fields.get("ok") is False and type(fields.get("error")) is str:
            raise DaemonError(fields["error"])
    raise DaemonError(f"the reply is not in control protocol {VERSION}; check the address, and this client's version")
