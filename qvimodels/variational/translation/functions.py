"""Two ways to evaluate a CasADi expression: fast on NumPy arrays, or operation by operation on any kind of operand."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.numerics.arrays import Sparse, finite_or_zero


class SparsityPattern(NamedTuple):
    """The position of each stored entry of a sparse matrix."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]


class Compiled:
    """A CasADi function of the vectors ``inputs``, called on NumPy arrays without conversions."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        self.function = ca.Function("f", inputs, [output])
        self._shape = output.shape
        self._inputs = [np.zeros(symbols.numel()) for symbols in inputs]
        self._output = np.zeros(output.nnz())
        self._buffer, self._run = self.function.buffer()
        for position, array in enumerate(self._inputs):
            self._buffer.set_arg(position, memoryview(array))  # type: ignore[arg-type]
        self._buffer.set_res(0, memoryview(self._output))  # type: ignore[arg-type]

    @cached_property
    def pattern(self) -> SparsityPattern:
        rows, columns = self.function.sparsity_out(0).get_triplet()
        return SparsityPattern(np.array(rows, dtype=int), np.array(columns, dtype=int))

    def __call__(self, *values: Any) -> Array:
        """The stored entries of the output, in the order of `pattern`."""
        for array, value in zip(self._inputs, values, strict=True):
            array[:] = value
        self._run()
        return self._output.copy()

    def matrix(self, *values: Any) -> Sparse:
        """The output as a sparse matrix, with 0 for any entry that is not finite."""
        return sparse.csr_array((finite_or_zero(self(*values)), self.pattern), shape=self._shape)


class _Instruction(NamedTuple):
    code: int  # one of CasADi's OP_ constants
    source: Any  # the number of a constant; the vector and entry of an input; else the registers of the operands
    target: int  # the entry of the output, or else a register


class Operations:
    """The dense vector ``output`` as a list of scalar operations on the vectors of symbols ``inputs``.

    The checks run it on operands that carry an error bound or a curvature beside their value.
    """

    def __init__(self, inputs: list[Any], output: Any) -> None:
        function = ca.Function("f", inputs, [output])
        self._register_count = function.sz_w()
        self._output_count = output.numel()
        self._instructions = []
        for index in range(function.n_instructions()):
            code = function.instruction_id(index)
            source = function.instruction_constant(index) if code == ca.OP_CONST else function.instruction_input(index)
            self._instructions.append(_Instruction(code, source, function.instruction_output(index)[-1]))

    def run(
        self, inputs: Sequence[Sequence[Any]], constant: Callable[[float], Any], apply: Callable[..., Any]
    ) -> list[Any]:
        """``constant(number)`` makes an operand, and ``apply(code, *operands)`` does one operation."""
        registers: list[Any] = [None] * self._register_count
        output: list[Any] = [None] * self._output_count
        for code, source, target in self._instructions:
            if code == ca.OP_CONST:
                registers[target] = constant(source)
            elif code == ca.OP_INPUT:
                vector, entry = source
                registers[target] = inputs[vector][entry]
            elif code == ca.OP_OUTPUT:
                output[target] = registers[source[0]]
            else:
                registers[target] = apply(code, *[registers[operand] for operand in source])
        return output
