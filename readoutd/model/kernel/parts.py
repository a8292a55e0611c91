"""Sizes and numba options that the kernel's functions share. Most are `inlined`; the others are `called`.

numba compiles a function again for each constant that it is given, so callers wrap theirs in ``np.intp``.
"""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import types

Pointer = Any

LINE = 16  # floats in a cache line; the header's length, and what traces and a layer's outputs are padded to
TILE = 4  # shots projected together, and outputs of a dense layer computed together

# The kernel allocates nothing, so it counts no references.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INLINED: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True}
inlined = numba.njit(**OPTIONS, **_INLINED)
_CALLED: dict[str, Any] = _INLINED | {"forceinline": False}
called = numba.njit(**OPTIONS, **_CALLED)
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True}
internal = numba.njit(**OPTIONS, **_INTERNAL)
"""For a function that only compiled code calls, and that need not be inlined."""
_FLOATS, _SAMPLES = types.float32[::1], types.Array(types.uint8, 1, "C", readonly=True)
KERNEL_SIGNATURE = types.void(_FLOATS, types.intp, _SAMPLES, types.intp, _FLOATS, types.uint8[::1], _FLOATS, _FLOATS)
_ADDRESSES: dict[Callable[..., Any], int] = {}


@inlined
def round_up(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple


def compiled(function: Callable[..., Any], signature: Any, *callees: Any, **options: Any) -> Callable[..., Any]:
    """Compile a function for one signature, or load it from numba's cache, and return its bare entry point.

    That skips the choice among signatures, and with it any check of the arguments' types. ``callees`` are functions
    of other files outside this folder, whose changes must compile it again. ``options`` are numba's.
    """
    # numba's cache notices changes to the function's own file alone, but names its entry after the function.
    paths = {*Path(__file__).parent.glob("*.py"), *(Path(inspect.getfile(each)) for each in (function, *callees))}
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()
    function.__qualname__ = f"{function.__name__.strip('_')}_{digest[:12]}"
    try:
        result = numba.njit(signature, **OPTIONS | options, cache=True)(function)
    except (RuntimeError, OSError):  # no folder is writable, or the disk is full
        result = numba.njit(signature, **OPTIONS | options)(function)
    (overload,) = result.overloads.values()
    _ADDRESSES[overload.entry_point] = overload.library.get_pointer_to_function(overload.fndesc.llvm_func_name)
    return result.get_overload(signature)


def native_address(entry_point: Callable[..., Any]) -> int:
    """Where the machine code of a `compiled` function is, so that other compiled code can call it."""
    return _ADDRESSES[entry_point]
