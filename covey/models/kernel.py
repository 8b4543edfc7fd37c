"""Calls a CasADi function on numpy arrays without CasADi's slow conversions."""

import functools
import struct
from typing import Any

import casadi as ca
import numpy as np

from covey.common.arrays import Array, Symbolic


class Kernel:
    """A function with dense arguments and one dense result. It is not thread-safe.

    Rows in numpy are columns in CasADi, so a sequence of states is `(steps, states)` here.
    """

    def __init__(self, function: Any) -> None:
        self.function = function
        sizes = [function.nnz_in(i) for i in range(function.n_in())]
        self.arguments, self.result = np.zeros(sum(sizes)), np.zeros(function.size_out(0)[::-1])
        """These never move, so compiled code may use them."""
        self._slots = np.split(self.arguments, np.cumsum(sizes[:-1], dtype=int))
        self.buffer, self._evaluate = function.buffer()
        for number, slot in enumerate(self._slots):
            self.buffer.set_arg(number, slot.data)
        self.buffer.set_res(0, self.result.reshape(-1).data)
        self._flat = self.result.reshape(-1).data
        layout = struct.Struct(f"{sum(sizes)}d")
        self._pack = functools.partial(layout.pack_into, self.arguments.data, 0)
        self._mapped: dict[int, Kernel] = {}

    @classmethod
    def of(cls, name: str, arguments: list[Symbolic], result: Symbolic) -> "Kernel":
        return cls(ca.Function(name, arguments, [ca.densify(result)], {"cse": True}))

    def __call__(self, *arguments: Array | float) -> Array:
        """The result as a vector."""
        return self.rows(*arguments).ravel()

    def rows(self, *arguments: Array | float) -> Array:
        """The result, one row for each of CasADi's columns."""
        for slot, argument in zip(self._slots, arguments, strict=True):
            slot[:] = argument.ravel() if isinstance(argument, np.ndarray) else argument
        self._evaluate()
        return self.result.copy()

    def floats(self, *values: float) -> list[float]:
        """From all the arguments' numbers in a row. For a few, that is quicker than numpy."""
        self._pack(*values)
        self._evaluate()
        return self._flat.tolist()  # type: ignore[return-value]

    def each(self, *arguments: Array | float) -> Array:
        """Apply the function to each row of its arguments. A number serves every row."""
        count = np.shape(arguments[0])[0]
        if count not in self._mapped:
            self._mapped[count] = Kernel(self.function.map(count))
        return self._mapped[count].rows(*arguments)
