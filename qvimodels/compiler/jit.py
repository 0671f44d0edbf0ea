"""The decorators that make a function a kernel, and the notice that one is being compiled."""

import logging
import math
import time
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from qvimodels.compiler.cache_versions import digest
from qvimodels.compiler.kernel_cache import KernelCache
from qvimodels.compiler.llvm_linking import CalleeCompiler, CalleeDispatcher, EntryCompiler, EntryDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])
INTERPRETED = bool(numba.config.DISABLE_JIT)

# Fused multiply-adds only. Full fastmath assumes that there are no infinities, and the floor of a dead
# subchannel is one; it also reorders the very differences that are arranged not to cancel.
_OPTIONS = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"contract"}}

_QUIET_SECONDS = 2.0  # A compilation that begins this soon after the last one gets no notice of its own.


class _CompileNotice(event.Listener):
    """Tells the user why the call is slow, once for each run of compilations."""

    _last_end = -math.inf

    def on_start(self, compilation: Any) -> None:
        if (
            isinstance(compilation.data["dispatcher"], EntryDispatcher)
            and time.monotonic() - self._last_end > _QUIET_SECONDS
        ):
            logging.getLogger("qvimodels").warning(
                "qvimodels: compiling for this kind of problem, which takes some seconds and is then "
                "cached. The command `qvimodels compile` does it for every kind."
            )

    def on_end(self, compilation: Any) -> None:
        if isinstance(compilation.data["dispatcher"], EntryDispatcher):
            self._last_end = time.monotonic()


event.register("numba:compile", _CompileNotice())


def _interpreted(function: Any) -> Any:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):  # The kernels count on IEEE infinities and NaNs, without warnings.
            return function(*arguments, **keywords)

    return call


def _compile(function: Any, **options: Any) -> Any:
    if INTERPRETED:
        return _interpreted(function)
    function.__qualname__ += f"_{digest(Path(function.__code__.co_filename))}"
    entry = EntryDispatcher(function, targetoptions=_OPTIONS | options, pipeline_class=EntryCompiler)
    entry.callee = CalleeDispatcher(function, targetoptions=_OPTIONS | options, pipeline_class=CalleeCompiler)
    entry._cache = KernelCache(function)
    return entry


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays.

    One that Python calls may return numbers or a single array. To hand back several arrays or a named
    tuple Numba runs Python code, and crashes if Ctrl-C arrives there.
    """
    return _compile(function, _nrt=True, forceinline=False)


def routine(function: Function) -> Function:
    """Compile a function that allocates nothing. It skips reference counts, which dominate small games.

    So it must not return an array to a `kernel`, which would free that array once too often.
    """
    return _compile(function, _nrt=False, forceinline=False)


def inner(function: Function) -> Function:
    """Compile a `routine` that is copied into each caller, for the innermost loops."""
    return _compile(function, _nrt=False, forceinline=True)
