"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only. Full fastmath assumes that there are no infinities, and the floor of a dead
# subchannel is one; it also reorders the very differences that are arranged not to cancel.
_OPTIONS = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"contract"}}

# Numba checks a cached kernel against its own file only, not against the files of its callees.
# With a digest of all the sources in each name, an edit to any of them compiles afresh.
_HERE = Path(__file__).parent
_SOURCES = [*sorted(_HERE.glob("*.py")), *_HERE.parent.glob("game/data.py")]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def _compile(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return numba.njit(**_OPTIONS, **options)(function)


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays.

    One that Python calls may return numbers or a single array. To hand back several arrays or a named
    tuple Numba runs Python code, and crashes if Ctrl-C arrives there.
    """
    return _compile(function, _nrt=True)


def inner(function: Function) -> Function:
    """Compile a function that allocates nothing. It skips reference counts, which dominate small games."""
    return _compile(function, _nrt=False, forceinline=True)
