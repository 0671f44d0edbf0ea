"""Optimise a kernel and all that it calls once, as one module.

Numba optimises each function and turns it into machine code, then does both again inside each of its
callers. With calls ten deep that is most of the compile time. Here a function that another kernel
calls stays unoptimised LLVM code, and only the one that Python calls is finished.
"""

import gc
from collections.abc import Iterator
from typing import Any

from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _UnoptimisedLibrary(JITCodeLibrary):
    """The LLVM code of a callee, which is neither optimised nor turned into machine code."""

    def finalize(self) -> None:
        self._finalized = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _LinkedLibrary(JITCodeLibrary):
    """The LLVM code of a kernel that Python calls, with that of all its callees."""

    def finalize(self) -> None:
        # The linker takes only what is already referred to, so callers go before their callees.
        *callees, _ = _callees_first(self, set())
        self._linking_libraries: list[Any] = callees[::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        # A tuple of arrays is passed as dozens of arguments. LLVM drops the unused ones of a private function.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and "qvimodels" in function.name:
                function.linkage = "internal"
        # Numba's first, cheap round serves only to prune reference counts, and most kernels keep none.
        # The hot loops are vectorised by hand, and unrolling them only makes more code.
        tuning = create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = False
        tuning.loop_interleaving = False
        tuning.slp_vectorization = False
        builder = create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


def _callees_first(library: Any, seen: set[Any]) -> Iterator[Any]:
    """Each library that ``library`` needs, after those that it needs in turn. ``library`` itself is last."""
    seen.add(library)
    if isinstance(library, _UnoptimisedLibrary | _LinkedLibrary):
        for callee in library._linking_libraries:
            if callee not in seen:
                yield from _callees_first(callee, seen)
    yield library


class CalleeCompiler(Compiler):
    """Numba's pipeline, stopped at LLVM code and without a wrapper for Python."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _UnoptimisedLibrary(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        state.flags.no_cpython_wrapper = True
        result = super().compile_extra(function)

        def key() -> None:
            """Numba finds a callee's code by its entry point, so each signature needs one."""

        state.targetctx.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class EntryCompiler(Compiler):
    """Numba's pipeline, ending in machine code that can be cached."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # Collections take a quarter of the time, and free next to nothing until the end.
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class CalleeDispatcher(CPUDispatcher):
    """A kernel as other kernels call it."""

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # A constant argument would otherwise get a version of its own.
        arguments = tuple(map(types.unliteral, arguments))
        keywords = {name: types.unliteral(kind) for name, kind in dict(keywords).items()}
        return super().get_call_template(arguments, keywords)


class EntryDispatcher(CPUDispatcher):
    """A kernel as Python calls it. Within other kernels its `callee` stands in for it."""

    callee: CalleeDispatcher

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_
