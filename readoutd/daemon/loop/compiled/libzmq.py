"""The functions of the very libzmq that pyzmq has loaded, and its messages as Python's buffers."""

import ctypes
import sys
import time
from typing import Any

import zmq

from readoutd.daemon.loop.compiled.records import MESSAGE_BYTES, LoopRecord
from readoutd.errors import DaemonError
from readoutd.model.native import Address

_MessageSpace = ctypes.c_int64 * (MESSAGE_BYTES // 8)
_AnyContent = ctypes.c_ubyte * (sys.maxsize >> 8)  # one type for all lengths, since making one is slow
_OLDEST = (4, 2)  # from which a message has `MESSAGE_BYTES`


class CannotCompile(DaemonError):
    """The compiled loop cannot run here. The message says why."""


class Libzmq:
    """pyzmq's libzmq. A second copy of the library would not know pyzmq's sockets. Raises `CannotCompile`.

    addresses: those of the functions that a `LoopRecord` names, with the clock's.
    """

    def __init__(self) -> None:
        if sys.maxsize < 2**32 or time.get_clock_info("monotonic").implementation != "clock_gettime(CLOCK_MONOTONIC)":
            raise CannotCompile("it needs a 64-bit system whose clock is CLOCK_MONOTONIC")
        build = f"pyzmq {zmq.pyzmq_version()}"
        advice = "reinstall it from its wheel, with `pip install --force-reinstall --only-binary pyzmq pyzmq`"
        try:  # looking in pyzmq's extension finds the library that it is linked with
            library = ctypes.PyDLL(sys.modules[zmq.backend.Socket.__module__].__file__)
            functions = {name: getattr(library, name) for name in LoopRecord.__annotations__ if name.startswith("zmq_")}
            version = [ctypes.c_int() for _ in range(3)]
            library.zmq_version(*map(ctypes.byref, version))
        except (OSError, AttributeError):
            raise CannotCompile(f"this build of {build} does not show its libzmq; {advice}") from None
        found = tuple(each.value for each in version)
        if found != zmq.zmq_version_info() or not _OLDEST <= found < (5,):
            raise CannotCompile(f"{build} has libzmq {zmq.zmq_version()}, but 4.2 or a later 4 is needed; {advice}")
        functions["clock_gettime"] = ctypes.CDLL(None).clock_gettime
        self.addresses = {name: ctypes.cast(each, ctypes.c_void_p).value for name, each in functions.items()}
        for name, arguments in (("init", 1), ("init_size", 2), ("close", 1), ("move", 2), ("data", 1), ("size", 1)):
            functions[f"zmq_msg_{name}"].argtypes = [ctypes.c_void_p] * arguments
        library.zmq_msg_data.restype, library.zmq_msg_size.restype = ctypes.c_void_p, ctypes.c_size_t
        self.library = library

    def new_messages(self, records: Any) -> Any:
        """Give each of an array of records an empty ``message``. Returns their memory, which must outlive them."""
        spaces = (_MessageSpace * len(records))()
        for each, space in zip(records, spaces, strict=True):
            each.message = ctypes.addressof(space)
            self.library.zmq_msg_init(each.message)
        return spaces

    def allocate(self, message: Address, size: int) -> Address:
        """Give an empty message this many bytes, and return where they are."""
        if self.library.zmq_msg_init_size(message, size):
            raise MemoryError
        return int(self.library.zmq_msg_data(message))

    def take_content(self, message: Address) -> memoryview:
        """Empty a message into a view, without a copy. The memory is freed with the last such view."""
        owner = _OwnedMessage(self.library, message)
        content: Any = _AnyContent.from_address(self.library.zmq_msg_data(owner.address))
        content.owner = owner
        return memoryview(content).cast("B")[: self.library.zmq_msg_size(owner.address)].toreadonly()


class _OwnedMessage:
    """A ZeroMQ message that is closed when this object goes."""

    __slots__ = ("_close", "_space", "address")

    def __init__(self, library: ctypes.CDLL, source: Address) -> None:
        self._close, self._space = library.zmq_msg_close, _MessageSpace()
        self.address = ctypes.addressof(self._space)
        library.zmq_msg_init(self.address)
        library.zmq_msg_move(self.address, source)

    def __del__(self) -> None:
        self._close(self.address)
