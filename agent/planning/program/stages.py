"""A nonlinear program made of like stages, whose derivatives are compiled for one stage only."""

from typing import Any, NamedTuple

import casadi as ca

from covey.common.arrays import Symbolic
from covey.system.compiler import compiled


class Stage(NamedTuple):
    variables: Symbolic
    parameters: Symbolic
    cost: Symbolic
    terms: Symbolic
    """What the constraints are sums of."""


def assemble(
    stage: Stage, count: int, of_terms: Any, of_variables: Any
) -> tuple[dict[str, Symbolic], dict[str, Any]]:
    """The program and its derivatives, as `nlpsol` takes them.

    The constraints are `of_terms` times all stages' terms, plus `of_variables` times all variables.
    """
    z, p, cost, terms = stage
    scale, prices = ca.SX.sym("scale"), ca.SX.sym("prices", terms.numel())
    curvature = ca.triu(ca.hessian(scale * cost + ca.dot(prices, terms), z)[0])
    functions = compiled(
        ca.Function("cost", [z, p], [cost, ca.densify(ca.gradient(cost, z))], {"cse": True}),
        ca.Function("terms", [z, p], [ca.densify(terms)], {"cse": True}),
        ca.Function("slopes", [z, p], [ca.jacobian(terms, z)], {"cse": True}),
        ca.Function("curvature", [z, p, scale, prices], [curvature], {"cse": True}),
    )
    all_costs, all_terms, all_slopes, all_curvatures = (f.map(count) for f in functions)

    x, data = ca.MX.sym("x", z.numel() * count), ca.MX.sym("p", p.numel() * count)
    scale, prices = ca.MX.sym("scale"), ca.MX.sym("prices", of_terms.size1())
    columns = ca.reshape(x, -1, count), ca.reshape(data, -1, count)
    costs, gradients = all_costs(*columns)
    rows = of_terms @ ca.vec(all_terms(*columns)) + of_variables @ x
    jacobian = of_terms @ _diagonal(all_slopes(*columns), count) + of_variables
    hessian = all_curvatures(*columns, scale, ca.reshape(of_terms.T @ prices, -1, count))
    derivatives = {
        "grad_f": ca.Function("grad_f", [x, data], [ca.sum2(costs), ca.vec(gradients)]),
        "jac_g": ca.Function("jac_g", [x, data], [rows, jacobian]),
        "hess_lag": ca.Function("hess_l", [x, data, scale, prices], [_diagonal(hessian, count)]),
    }
    return {"x": x, "p": data, "f": ca.sum2(costs), "g": rows}, derivatives


def _diagonal(blocks: Symbolic, count: int) -> Symbolic:
    """Blocks that stand side by side, moved onto the diagonal."""
    block = blocks[:, : blocks.size2() // count].sparsity()
    return ca.sparsity_cast(blocks, ca.diagcat(*[block] * count))
