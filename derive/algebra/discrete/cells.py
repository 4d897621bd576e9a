"""Sets of whole numbers between linear bounds, and work that is split into cases only where it has to be.

A question that a cell leaves open raises `Split`. `branches` then does the work again in each part of the cell.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import sympy as sp

from ...errors import NoAnswerError
from ..formula import Definition, substitute
from ..inequalities import Assumptions, relation, whole, whole_part
from ..printing import to_text
from ..region import Region

T = TypeVar("T")
Row = tuple[int, ...]  # a weight for each whole symbol, and a constant: their sum is not negative
_MOST_ROWS = 400  # past this some are dropped, which loses consequences and invents none
_MOST_CASES = 4_000
_THIN = 12  # a direction with so few sites may be taken site by site


class Split(Exception):
    """The answer differs between these parts of a cell."""

    def __init__(self, parts: Iterable["Polytope | None"]) -> None:
        self.parts = [part for part in parts if part is not None]


def _tight(row: Iterable[int]) -> Row:
    *weights, constant = row
    unit = math.gcd(*weights) or 1
    return (*(weight // unit for weight in weights), constant // unit)


def _opposite(row: Row) -> Row:
    return (*(-weight for weight in row[:-1]), -row[-1] - 1)


@lru_cache(maxsize=1 << 16)
def _is_empty(given: frozenset[Row]) -> bool:
    """By Fourier and Motzkin, with each row rounded to its last site. `eliminated` does it in symbols, far slower."""
    rows = {row[:-1]: row[-1] for row in sorted(given, reverse=True)}
    while not any(constant < 0 and not any(weights) for weights, constant in rows.items()):
        pairs = {
            i: sum(w > 0 for w in c) * sum(w < 0 for w in c) for i, c in enumerate(zip(*rows, strict=True)) if any(c)
        }
        if not pairs:
            return False
        i, whole = min(pairs, key=pairs.__getitem__), [(*weights, constant) for weights, constant in rows.items()]
        rows = {weights: constant for weights, constant in rows.items() if not weights[i]}
        for up, down in ((up, down) for up in whole if up[i] > 0 for down in whole if down[i] < 0):
            row = _tight(a * -down[i] + b * up[i] for a, b in zip(up, down, strict=True))
            if len(rows) < _MOST_ROWS or not any(row[:-1]):
                rows[row[:-1]] = min(row[-1], rows.get(row[:-1], row[-1]))
    return True


@lru_cache(maxsize=1 << 14)
def _row(margin: sp.Expr, wholes: tuple[sp.Symbol, ...]) -> Row | None:
    if not margin.free_symbols <= {*wholes} or margin.atoms(sp.Function):
        return None
    terms = sp.expand(margin).as_coefficients_dict()
    if not all((term == 1 or term in wholes or term == 0) and weight.is_Rational for term, weight in terms.items()):
        return None
    scale = math.lcm(*(weight.q for weight in terms.values()))
    return tuple(int(terms.get(term, 0) * scale) for term in (*wholes, sp.S.One))


@dataclass(frozen=True)
class Polytope:
    """The points at which the `wholes` are whole numbers and meet the rows, and all symbols lie in the open region.

    An equality is solved at once, for the last symbol that it can be: `at` puts the solutions in.
    """

    region: Region = Region()  # noqa: RUF009
    wholes: tuple[sp.Symbol, ...] = ()
    rows: frozenset[Row] = frozenset()
    solved: tuple[Definition, ...] = ()
    quotients: tuple[Definition, ...] = ()  # the meaning of each symbol that a split into residues brought in
    index: sp.Symbol | None = None  # of a sum in hand: no other symbol is solved in terms of it

    @staticmethod
    def of(given: Assumptions, closed: Iterable[sp.Symbol] = ()) -> "Polytope | None":
        """A cell that holds all that is assumed. What the region says of the `closed` symbols holds on its edge too."""
        wholes, edged = tuple(sorted(given.wholes, key=str)), {*closed}
        facts = (c.gts - c.lts for c in given.region.conditions())
        kept = tuple(p for p in facts if p.free_symbols.isdisjoint(edged) and not p.free_symbols <= given.wholes)
        cell: Polytope | None = Polytope(Region(kept), wholes)
        closure = (relation(c.gts - c.lts, ">=") for c in given.region.conditions())
        for one in (c for c in (*closure, *given.relations) if c.is_Relational and c.rel_op != "!="):
            if cell and not whole_part(one) and cell.row(one.lhs - one.rhs):
                cell = next(iter(cell.parts_where(one)), None)
        for name in (name for name in wholes if sp.Tuple(*kept).has(name)):  # as c >= 1 follows from lambda < c mu
            cell = cell and (cell if cell.where(-name) else cell.where(name - 1))
        return cell

    def including(self, *names: sp.Symbol) -> "Polytope":
        """With further whole symbols, of which nothing is known."""
        new = [name for name in dict.fromkeys(names) if name not in self.wholes]
        rows = frozenset((*row[:-1], *[0] * len(new), row[-1]) for row in self.rows)
        return replace(self, wholes=(*self.wholes, *new), rows=rows)

    def without(self, name: sp.Symbol) -> "Polytope":
        """With nothing known of this whole symbol."""
        place, region = self.wholes.index(name), Region(tuple(p for p in self.region.positive if not p.has(name)))
        return replace(self, region=region, rows=frozenset(row for row in self.rows if not row[place]))

    def fixing(self, values: dict[sp.Symbol, sp.Expr]) -> "Polytope":
        """`resolved` puts these in part by part. SymPy would take 0 * 0**(k - 1) for 0 before k has its cases."""
        return replace(self, solved=(*self.solved, *values.items()))

    def at(self, expression: Any) -> Any:
        return substitute(expression, dict(self.solved)) if self.solved else expression

    def row(self, margin: sp.Expr) -> Row | None:
        """None unless it is linear in the whole symbols, with rational weights."""
        return _row(self.at(sp.S(margin)), self.wholes)

    def is_whole(self, number: sp.Expr) -> bool:
        return self.row(number) is not None and all(
            weight.is_Integer for weight in sp.expand(self.at(number)).as_coefficients_dict().values()
        )

    def margin(self, row: Row) -> sp.Expr:
        return sp.Add(*(weight * name for weight, name in zip(row, (*self.wholes, sp.S.One), strict=True)))

    def _holds(self, row: Row) -> bool:
        return _is_empty(self.rows | {_tight(_opposite(row))})

    def implies(self, margin: sp.Expr, strict: bool = False) -> bool:
        """Whether a linear expression is provably not negative, or if `strict`, above 0."""
        return (row := self.row(margin)) is not None and self._holds((*row[:-1], row[-1] - strict))

    def is_bounded(self, margin: sp.Expr, moving: Iterable[sp.Symbol]) -> bool:
        """Whether a linear expression stays above some level while the other symbols stay as they are."""
        names = {*moving, *dict(self.quotients)}
        cone = [(*(w * (x in names) for w, x in zip(row, self.wholes, strict=False)), 0) for row in self.rows]
        if (own := self.row(self.at(margin).as_independent(*names, as_Add=True)[1])) is None:
            return False
        return _is_empty(frozenset(map(_tight, [*cone, _opposite(own)])))

    @lru_cache(maxsize=1 << 14)  # noqa: B019
    def _with(self, row: Row) -> "Polytope | None":
        if _is_empty(rows := self.rows | {_tight(row)}):
            return None
        for own in sorted(rows):
            rows = others if _is_empty((others := rows - {own}) | {_opposite(own)}) else rows
        cell = replace(self, rows=rows)
        for own in sorted(rows):
            used = {name: weight for name, weight in zip(self.wholes, own, strict=False) if weight}
            names = [name for name in ([self.index] if self.index in used else used) if abs(used[name]) == 1]
            if names and cell._holds(tuple(-n for n in own)):
                return cell._putting(names[-1], sp.expand(names[-1] - self.margin(own) * used[names[-1]]))
        return None if any(cell.sign(fact, strict=False) == -1 for fact in cell._mixed_facts) else cell

    def _putting(self, name: sp.Symbol, value: sp.Expr) -> "Polytope | None":
        solved = (*((old, sp.expand(own.xreplace({name: value}))) for old, own in self.solved), (name, value))
        region = Region(tuple(substitute(fact, {name: value}) for fact in self.region.positive))
        if any(fact.is_number and not fact > 0 for fact in region.positive):
            return None
        cell = replace(self, rows=frozenset(), solved=solved, region=region)
        return cell.where(sp.S.Zero, *map(self.margin, sorted(self.rows)))

    def where(self, *margins: sp.Expr) -> "Polytope | None":
        """The part in which these linear expressions are not negative, or are infinite. None if there is none."""
        cell: Polytope | None = self
        for margin in (margin for margin in margins if margin != sp.oo):
            if cell and (row := cell.row(margin)) is None:
                raise NoAnswerError(f"the cases turn on {to_text(margin)}, which is not linear in whole numbers")
            cell = cell and cell._with(row)
        return cell

    def inside(self, node: Any) -> "Polytope | None":
        """With the index of a sum or a product, between its ends."""
        _, index, first, last = node.parts
        return self.including(index).where(index - first, sp.oo if last == sp.oo else last - index)

    def is_met(self, margin: sp.Expr, strict: bool = False) -> bool:
        """Whether the margin is not negative, or if `strict`, above 0."""
        if (row := self.row(margin)) is None:
            if self.sign(margin, strict) == 1 or self.sign(margin, not strict) == -1:
                return self.sign(margin, strict) == 1
            raise NoAnswerError(f"the cases turn on the sign of {to_text(self.at(margin))}, which is not known")
        row = (*row[:-1], row[-1] - strict)
        if (holds := self._holds(row)) or self._holds(_opposite(row)):
            return holds
        raise Split(map(self._with, (row, _opposite(row))))

    def decides(self, condition: Any) -> bool:
        if isinstance(condition, sp.And | sp.Or):
            return (all if condition.func is sp.And else any)(map(self.decides, sp.ordered(condition.args)))
        if not condition.is_Relational:
            return not self.decides(condition.args[0]) if isinstance(condition, sp.Not) else bool(condition)
        if condition.rel_op in ("==", "!="):
            margin = condition.lhs - condition.rhs
            is_apart = self.sign(margin) is not None
            return (not is_apart and self.is_met(margin) and self.is_met(-margin)) == bool(condition.rel_op == "==")
        return self.is_met(condition.gts - condition.lts, strict=len(condition.rel_op) == 1)

    def parts_where(self, condition: Any) -> list["Polytope"]:
        return [part for part, holds in branches(self, lambda own: own.decides(condition)) if holds]

    def remainder(self, number: sp.Expr, period: int) -> int:
        """Of a whole linear expression."""
        terms = sp.expand(self.at(number)).as_coefficients_dict()
        if (name := next((x for x in reversed(self.wholes) if terms.get(x, 0) % period), None)) is None:
            return int(terms.get(sp.S.One, 0)) % period
        if period > _THIN:
            raise NoAnswerError(f"a period of {period} makes too many cases")
        quotient = sp.Dummy(name.name, real=True)
        cell = replace(self.including(quotient), index=quotient if name == self.index else self.index)
        own = ((replace(cell, quotients=(*self.quotients, (quotient, (name - r) / period))), r) for r in range(period))
        raise Split(part._putting(name, period * quotient + r) for part, r in own)

    def thinned(self, names: set[sp.Symbol]) -> None:
        """Splits off the last site of a thin direction in these symbols, if there is one."""
        for margin in map(self.margin, sorted(self.rows)):
            if margin.free_symbols & names and self.implies(_THIN - margin) and not self.implies(-margin):
                self.is_met(margin, strict=True)

    def written(self, expression: sp.Expr, outer: "Polytope", keeping: sp.Symbol | None = None) -> sp.Expr:
        """In the symbols of a cell that it came from."""
        for name, meaning in reversed(self.quotients[len(outer.quotients) :]):
            expression = expression if name == keeping else substitute(expression, {name: meaning})
        return expression

    def condition(self, outer: "Polytope") -> Any:
        """What marks it out within a cell that it came from."""
        parts = (sp.fraction(sp.together(self.written(q, outer))) for q, _ in self.quotients[len(outer.quotients) :])
        found = [whole(top, int(period)) for top, period in parts]
        own = (name - value for name, value in self.solved[len(outer.solved) :])
        found += [relation(self.written(margin, outer), "==") for margin in own]
        margins = (self.written(self.margin(row), outer) for row in sorted(self.rows))
        return sp.And(*found, *(relation(margin, ">=") for margin in margins if not outer.implies(margin)))

    def has(self, point: dict[sp.Symbol, sp.Expr]) -> bool:
        margins = [
            *map(self.margin, self.rows),
            *(side * (name - value) for name, value in self.solved for side in (1, -1)),
        ]
        return all((value := margin.xreplace(point)).is_number and value >= 0 for margin in margins)

    def point(self, near: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr] | None:
        """Whole values in the cell, as near as may be to the given ones, or to 0."""
        cell = self
        for name in self.wholes:
            if cell.at(name).has(name):
                centre = near.get(name, sp.S.Zero)
                values = (centre + side * step for step in range(10 * _THIN) for side in (1, -1))
                if (found := next(filter(None, (cell._putting(name, value) for value in values)), None)) is None:
                    return None
                cell = found
        return {name: cell.at(name) for name in self.wholes}

    @cached_property
    def _mixed_facts(self) -> list[sp.Expr]:
        return [fact for fact in self.region.positive if fact.has(*self.wholes)]

    @cached_property
    def around(self) -> Region:
        """An open region that holds the cell."""
        return self.region.narrowed(*(self.margin(row) + 1 for row in sorted(self.rows) if any(row[:-1])))

    def sign(self, expression: sp.Expr, strict: bool = True) -> int | None:
        """1 or -1 where that is proved. Unless `strict`, the expression may also vanish."""
        from .signs import sign_in

        return sign_in(self, self.at(sp.S(expression)), strict)


def branches(cell: Polytope, work: Callable[[Polytope], T]) -> Iterator[tuple[Polytope, T]]:
    """Parts that make up the cell, each with the result of the work there."""
    waiting = [cell]
    for _ in range(_MOST_CASES):
        if not waiting:
            return
        try:
            result = work(part := waiting.pop())
        except Split as split:
            waiting += reversed(split.parts)
        else:
            yield part, result
    raise NoAnswerError(f"there are more than {_MOST_CASES:,} cases")
