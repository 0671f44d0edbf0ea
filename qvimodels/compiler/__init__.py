"""How a Python function becomes a kernel: machine code that is compiled once, and then loaded from disk.

This package knows nothing of radio, and nothing of the packages that use it.

Compiling
    `jit` has the three decorators: ``kernel``, ``routine`` and ``inner``. Numba compiles a decorated function at its
    first call, once for each combination of argument types. Under ``NUMBA_DISABLE_JIT=1`` it runs as plain Python.
    Within a kernel, `simd` gives vectors of eight doubles, for which `simd_llvm` generates the code, and
    `tuple_pointers` passes a named tuple of arrays as one pointer.

Linking
    A function that another kernel calls is left as unoptimised LLVM code. Only the one that Python calls is
    finished: `llvm_linking` joins it with all its callees in one module, and optimises that once.

Caching
    `kernel_cache` stores that module's machine code in the first of the `cache_folders` that takes it, as the
    checksummed files of `cache_files`. A file's name carries a digest of the kernel's source and of what that
    imports, from `cache_versions`, so an edit compiles afresh. A cache that is damaged or cannot be written costs
    only time.

`jit`, `llvm_linking`, `tuple_pointers`, `simd_llvm`, `kernel_cache` and `cache_folders` use the internals of Numba
and llvmlite, which is why the versions of those two have upper bounds.
"""
