"""Fast numeric calls of CasADi functions, on one point or on many."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A mapped function takes time to build in proportion to its length.
_LONGEST_BATCH = 1024


class Kernel:
    """Calls through buffers, which skips CasADi's slow conversions. Outputs are the nonzeros."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self.function = ca.Function("kernel", list(inputs), list(outputs))
        self._input_sizes = [item.nnz() for item in inputs]
        self._output_sizes = [item.nnz() for item in outputs]
        self._buffers: dict[int, tuple[Any, Any, list[Array], list[Array]]] = {}

    def __call__(self, *values: Any) -> list[Array]:
        _, trigger, inputs, outputs = self._buffer(1)
        for target, value in zip(inputs, values, strict=True):
            target[0] = value
        trigger()
        return [output[0].copy() for output in outputs]

    def batch(self, *values: Any) -> list[Array]:
        """One result row for each row of the first input. Other inputs may be broadcast."""
        count = len(values[0])
        if count > _LONGEST_BATCH:
            parts = [
                self.batch(*(v[k : k + _LONGEST_BATCH] if np.ndim(v) == 2 else v for v in values))
                for k in range(0, count, _LONGEST_BATCH)
            ]
            return [np.concatenate(outputs) for outputs in zip(*parts, strict=True)]
        step = 1 << max(count.bit_length() - 2, 0)
        _, trigger, inputs, outputs = self._buffer(max(-(-count // step) * step, 1))
        for target, value in zip(inputs, values, strict=True):
            target[:count] = value
        trigger()
        return [output[:count].copy() for output in outputs]

    def _buffer(self, count: int) -> tuple[Any, Any, list[Array], list[Array]]:
        if count not in self._buffers:
            function = self.function if count == 1 else self.function.map(count)
            buffer, trigger = function.buffer()
            inputs = [np.ones((count, size)) for size in self._input_sizes]
            outputs = [np.zeros((count, size)) for size in self._output_sizes]
            for attach, arrays in ((buffer.set_arg, inputs), (buffer.set_res, outputs)):
                for position, array in enumerate(arrays):
                    if array.size:
                        attach(position, array.reshape(-1).data)
            self._buffers[count] = (buffer, trigger, inputs, outputs)
        return self._buffers[count]


def alike(patterns: Array) -> Iterator[tuple[list[int], Array]]:
    """Each distinct row of small integers, with the positions that hold it."""
    patterns = np.ascontiguousarray(patterns, dtype=np.int8)
    if not patterns.shape[1] or (patterns == patterns[0]).all():
        yield patterns[0].tolist(), np.arange(len(patterns))
        return
    keys = patterns.view(f"V{patterns.shape[1]}").ravel()
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    for n, first in enumerate(firsts):
        yield patterns[first].tolist(), np.flatnonzero(inverse == n)
