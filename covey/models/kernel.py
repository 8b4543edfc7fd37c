"""Calls a CasADi function on numpy arrays without CasADi's slow conversions."""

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
        self._arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        rows, columns = function.size_out(0)
        self._result = np.zeros((columns, rows))
        self._buffer, self._evaluate = function.buffer()
        for number, argument in enumerate(self._arguments):
            self._buffer.set_arg(number, argument.data)
        self._buffer.set_res(0, self._result.reshape(-1).data)
        self._mapped: dict[int, Kernel] = {}

    @classmethod
    def of(cls, name: str, arguments: list[Symbolic], result: Symbolic) -> "Kernel":
        return cls(ca.Function(name, arguments, [ca.densify(result)], {"cse": True}))

    def __call__(self, *arguments: Array | float) -> Array:
        """The result as a vector."""
        return self.rows(*arguments).ravel()

    def rows(self, *arguments: Array | float) -> Array:
        """The result, one row for each of CasADi's columns."""
        for slot, argument in zip(self._arguments, arguments, strict=True):
            slot[:] = argument.ravel() if isinstance(argument, np.ndarray) else argument
        self._evaluate()
        return self._result.copy()

    def each(self, *arguments: Array | float) -> Array:
        """Apply the function to each row of its arguments. A number serves every row."""
        count = np.shape(arguments[0])[0]
        if count not in self._mapped:
            self._mapped[count] = Kernel(self.function.map(count))
        return self._mapped[count].rows(*arguments)
