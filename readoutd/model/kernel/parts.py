"""Sizes and numba options that the kernel's functions share. All are `inlined`, so the kernel is one function."""

from typing import Any

import numba

Pointer = Any

LINE = 16  # floats in a cache line; the header's length, and what traces and a layer's outputs are padded to
TILE = 4  # shots projected together, and outputs of a dense layer computed together

# The kernel allocates nothing, so it counts no references.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INLINED: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True}
inlined = numba.njit(**OPTIONS, **_INLINED)


@inlined
def round_up(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple
