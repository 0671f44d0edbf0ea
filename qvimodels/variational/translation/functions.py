"""A CasADi function as a list of scalar operations, to be run on something other than plain numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca


class Operations:
    """``output`` is a dense vector, and ``inputs`` are vectors of symbols."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        function = ca.Function("f", inputs, [output])
        self._registers, self._size = function.sz_w(), output.numel()
        self._steps = []
        for step in range(function.n_instructions()):
            code = function.instruction_id(step)
            sources = function.instruction_constant(step) if code == ca.OP_CONST else function.instruction_input(step)
            self._steps.append((code, sources, function.instruction_output(step)[-1]))

    def run(
        self, inputs: Sequence[Sequence[Any]], constant: Callable[[float], Any], apply: Callable[..., Any]
    ) -> list[Any]:
        """``constant(number)`` makes an operand, and ``apply(code, *operands)`` does one operation."""
        registers: list[Any] = [None] * self._registers
        output: list[Any] = [None] * self._size
        for code, sources, target in self._steps:
            if code == ca.OP_CONST:
                registers[target] = constant(sources)
            elif code == ca.OP_INPUT:
                registers[target] = inputs[sources[0]][sources[1]]
            elif code == ca.OP_OUTPUT:
                output[target] = registers[sources[0]]
            else:
                registers[target] = apply(code, *[registers[source] for source in sources])
        return output
