"""A guess for the backward equation of a walk at constant rates that is also reset to one site."""

from typing import Any

import sympy as sp

from ...algebra import collected, substitute
from ...errors import OtherKindError
from ...laws import LumpedProcess


def reset_rates(process: LumpedProcess) -> tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr]:
    """The rates up, down and of the reset, and its site."""
    rates: dict[sp.Expr, sp.Expr] = {}
    for move in process.moves if len(process.state) == 1 else ():
        rates[move.step[0]] = rates.get(move.step[0], 0) + move.rate
    homes = [step + process.state[0] for step in rates.keys() - {1, -1}]
    if len(rates) != 3 or len(homes) != 1 or sp.Tuple(*homes, *rates.values()).has(*process.state):
        raise OtherKindError("it is no walk at constant rates with one reset")
    return rates[sp.S.One], rates[sp.S.NegativeOne], rates[homes[0] - process.state[0]], homes[0]


def with_reset(process: LumpedProcess, low: sp.Expr, high: sp.Expr, stop: Any, counted: Any, holds: Any) -> sp.Expr:
    """A constant, and from each finite end a power that falls inwards. `holds` decides a condition at an end."""
    (x,), (up, down, reset, home) = process.state, reset_rates(process)
    root = up + down + reset + sp.sqrt(sp.expand((up + down + reset) ** 2 - 4 * up * down))
    sides = [(1, high, root / (2 * up)), (-1, low, root / (2 * down))]
    ends = [(side, end, sp.Dummy(), ratio, sp.Dummy(positive=True)) for side, end, ratio in sides if end.is_finite]
    constant = sp.Dummy()
    value = constant + sp.Add(*(weight * z ** (side * (x - end) - 1) for side, end, weight, _, z in ends))
    equations = [reset * (substitute(value, {x: home}) - constant) + int(counted is None)]
    for side, end, *_ in ends:
        beyond = substitute(value, {x: end + side})
        final = int(counted is not None and holds(substitute(counted, {x: end + side})))
        is_goal = holds(substitute(stop, {x: end + side}))
        equations.append(beyond - (final if is_goal else substitute(value, {x: end})))
    unknowns = [constant, *(weight for _, _, weight, *_ in ends)]
    matrix, right = sp.linear_eq_to_matrix(equations, unknowns)
    found = dict(zip(unknowns, (matrix.adjugate() * right / matrix.det()).applyfunc(sp.powsimp), strict=True))
    terms = (sp.powsimp(term.xreplace(found)) for term in sp.Add.make_args(value))
    return substitute(sp.Add(*terms), {z: collected(ratio) for *_, ratio, z in ends})
