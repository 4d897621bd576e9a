"""That a formula has a value at every state, and is analytic in time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import sympy as sp

from ..algebra import (
    TIME,
    Gamma,
    Indicator,
    Polytope,
    Repeated,
    TermRatio,
    besseli,
    binomial,
    factorial,
    hyp1f1,
    hyp2f1,
    is_polynomial,
    is_smooth,
    products,
    substitute,
)
from ..errors import NoAnswerError
from ..model import Values
from .findings import unknown
from .paths import States


def require_values(formula: sp.Expr, states: States) -> None:
    """No pole lies at a state for all parameters. One at special parameters does no harm: both sides are continuous."""
    is_one_piece = not formula.has(Indicator, sp.Min, sp.Max, binomial)
    for cell, value in states.cases(formula):
        _require_value(value, cell, {*(states.process.state if is_one_piece else cell.wholes), *dict(cell.quotients)})


def _require_value(node: sp.Expr, cell: Polytope, moving: set[sp.Symbol]) -> None:
    def is_generic(part: sp.Expr) -> bool:
        """Whether some parameter moves it."""
        reals = list(part.free_symbols - {*cell.wholes})
        terms = sp.Poly(part, *reals).terms() if reals and is_polynomial(part, *reals) else []
        return any(any(powers) and cell.sign(weight) for powers, weight in terms)

    def never_vanishes(part: sp.Expr) -> bool:
        if part.is_Mul or part.is_Pow:
            return all(map(never_vanishes, part.args if part.is_Mul else [part.base]))
        is_plain = part.free_symbols.isdisjoint(moving) or isinstance(part, Gamma | factorial)
        return bool(is_plain or cell.sign(part) or is_generic(part))

    if node.free_symbols.isdisjoint(moving):
        return
    if isinstance(node, Repeated):
        if inner := cell.inside(node):
            _require_value(node.args[0], inner, moving | {node.args[1]})
        return
    if node.is_Pow and cell.sign(node.exp, strict=False) != 1 and not never_vanishes(node.base):
        raise unknown("its value", node.base, "stay away from 0")
    if isinstance(node, Gamma | sp.log | hyp1f1 | hyp2f1):
        pole = node.args[-2 if node.args[1:] else 0]
        if pole.has(*moving) and cell.sign(pole) != 1 and (node.func is sp.log or not is_generic(pole)):
            raise unknown("its value", pole, "stay above 0")
    for part in node.args:
        _require_value(part, cell, moving)


def _in_time(node: sp.Expr, cell: Polytope) -> Iterator[tuple[sp.Expr, Polytope]]:
    """With each exp(c t) through a new symbol, for each sign that c may have."""
    calls = (call for call in sp.ordered(node.atoms(sp.exp)) if call.has(TIME))
    rates = {call: rate for call in calls if not (rate := sp.factor(call.args[0] / TIME)).has(TIME)}
    period = math.lcm(*(rate.as_coeff_Mul()[0].q for rate in rates.values()))
    units = {u: sp.Dummy(real=True) for u in dict.fromkeys(rate.as_coeff_Mul()[1] / period for rate in rates.values())}
    for sides in product(*([own] if (own := cell.sign(unit)) else [1, -1] for unit in units)):
        growths = {unit: (1 + excess) ** side for (unit, excess), side in zip(units.items(), sides, strict=True)}
        meanings = {
            c: growths[r.as_coeff_Mul()[1] / period] ** (r.as_coeff_Mul()[0] * period) for c, r in rates.items()
        }
        facts = (fact for fact in (*units.values(), *map(sp.Mul, sides, units)) if fact.free_symbols)
        yield substitute(node, meanings), replace(cell, region=cell.region.narrowed(*facts))


def require_analytic(
    node: sp.Expr, cell: Polytope, names: Sequence[sp.Symbol], poles: Sequence[sp.Symbol], edge: Values
) -> None:
    """In these symbols, all over the cell and at its `edge`. In those of `poles`, a quotient is continued past them."""

    def has_sign(part: sp.Expr, *sides: int) -> bool:
        cases = [(substitute(part, edge), cell), *_in_time(part, cell)]
        return all(own.sign(sp.factor(value)) in sides for value, own in cases)

    if node.free_symbols.isdisjoint(names) or node.is_Symbol:
        return
    is_regular, parts = node.is_Add or node.is_Mul or is_smooth(node), [(part, cell) for part in node.args]
    if isinstance(node, Repeated):
        term, index, _, last = node.parts
        is_regular = last != sp.oo or not any(
            TermRatio.of(one, index).scale.has(*names) for one in products(term - node.join(), index)
        )
        parts = [(term, inner)] if (inner := cell.inside(node)) else []
    elif node.is_Pow and cell.is_whole(node.exp):
        may_vanish = cell.implies(node.exp) or node.base.free_symbols.isdisjoint({*names} - {*poles})
        is_regular = may_vanish or has_sign(node.base, 1, -1)
    elif node.is_Pow or isinstance(node, sp.log):
        is_regular = has_sign(node.args[0], 1)
    elif isinstance(node, besseli | hyp1f1 | hyp2f1) and not sp.Tuple(*node.args[:-1]).has(*names):
        is_entire = node.func is hyp1f1 or (node.func is besseli and cell.is_whole(node.args[0]))
        is_regular = is_entire or has_sign(node.args[1] if node.func is besseli else 1 - node.args[-1], 1)
    if not is_regular:
        raise unknown("uniqueness", node, "be analytic")
    for part, own in parts:
        require_analytic(part, own, names, poles, edge)


def require_analytic_in_time(formula: sp.Expr, states: States) -> None:
    """The formula, and the law that it is to be. Tick by tick there is no need."""
    process = states.process
    if process.is_discrete:
        return
    for move in () if states.is_confined else process.moves:
        is_curved = move.jump.span and any(n.diff(move.jump.span.index, 2) != 0 for n in move.step)
        if (
            is_curved
            or any(states.degree(n) for n in move.step if n.has(*process.state))
            or states.degree(move.flow()) > 1
        ):
            raise NoAnswerError(f"uniqueness is open: the rate or the step of {move.jump} may grow too fast")
    for part in (formula, *(move.flow() for move in process.moves if move.jump.is_timed)):
        for cell, value in states.cases(part):
            require_analytic(value, cell, [TIME], [TIME], {TIME: sp.S.Zero})
