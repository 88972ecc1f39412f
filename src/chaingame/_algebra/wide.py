"""Runs a kernel with NumPy, an operation at a time on thousands of points.

For long tapes and large batches that is several times quicker than CasADi's point at a time.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .kernel import Array, Kernel

WIDTH = 8192
# Below this many points, the cost of each NumPy call outweighs the gain.
_WORTHWHILE = 400


def _where_nonzero(condition: Array, value: Array, out: Array) -> None:
    out[:] = np.where(condition, value, 0.0)


_UFUNCS: dict[int, Callable[..., Any]] = {
    getattr(ca, f"OP_{name.upper()}"): getattr(np, name)
    for name in ("exp", "log", "sqrt", "expm1", "log1p", "tanh", "atan", "fabs", "fmin", "fmax")
} | {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_INV: np.reciprocal,
    ca.OP_SQ: np.square,
    ca.OP_TWICE: lambda a, out: np.add(a, a, out),
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_FABS: np.absolute,
    ca.OP_LT: np.less,
    ca.OP_LE: np.less_equal,
    ca.OP_AND: np.logical_and,
    ca.OP_OR: np.logical_or,
    ca.OP_NOT: np.logical_not,
    ca.OP_IF_ELSE_ZERO: _where_nonzero,
}


class WideKernel(Kernel):
    def batch(self, *values: Any) -> list[Array]:
        count = len(values[0])
        if not _WORTHWHILE <= count <= WIDTH or self._steps is None:
            return super().batch(*values)
        work = list(np.empty((self.function.sz_w(), count)))
        inputs = [
            np.broadcast_to(v, (count, n)).T for v, n in zip(values, self._input_sizes, strict=True)
        ]
        outputs = [np.zeros((size, count)) for size in self._output_sizes]
        for operation, first, second, target in self._steps:
            if callable(operation):
                if second is None:
                    operation(work[first], work[target])
                else:
                    operation(work[first], work[second], out=work[target])
            elif operation == ca.OP_CONST:
                work[target].fill(first)
            elif operation == ca.OP_INPUT:
                work[target][:] = inputs[first][second]
            else:
                outputs[target][second] = work[first]
        return [output.T for output in outputs]

    @cached_property
    def _steps(self) -> list[tuple[Any, Any, Any, int]] | None:
        """None if the tape has an operation that is not listed here."""
        function = self.function
        steps: list[tuple[Any, Any, Any, int]] = []
        for k in range(function.n_instructions()):
            code, target = function.instruction_id(k), function.instruction_output(k)
            if code == ca.OP_CONST:
                steps.append((code, function.instruction_constant(k), None, target[0]))
                continue
            first, second = (*function.instruction_input(k), None)[:2]
            if code not in (*_UFUNCS, ca.OP_INPUT, ca.OP_OUTPUT):
                return None
            second = target[1] if code == ca.OP_OUTPUT else second
            steps.append((_UFUNCS.get(code, code), first, second, target[0]))
        return steps
