"""The top eigenvalue of a matrix with no negative entry off its diagonal: Perron and Frobenius's root.

In each communicating class it is real and simple, and lies to the right of the class's other eigenvalues.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache, cached_property, reduce
from typing import Any

import sympy as sp
from flint import arb, arf, ctx

from ...algebra import Ball, Region, collected, enclose, is_zero, precision, top_root
from ...errors import NoAnswerError
from ..elimination import ROOT, reduction
from ..graph import communicating_classes
from ..matrices import Matrices
from ..scalars import Balls, Formulas

Pair = tuple[int, int]
MOST_IN_FORMULA = 16  # states of one class
_MOST_ROUNDS = 400


class _Midpoints(Balls):
    """For a guess, which needs no radii. Theirs would grow at each state."""

    def _of(self, value: sp.Expr) -> Any:
        return arf(int(value))


def perron_ball(entries: Mapping[Pair, Ball], guess: dict[int, Ball]) -> Ball:
    """Of one class, between Collatz and Wielandt's quotients. Noda's iteration improves `guess`, a positive vector."""
    if not all(entry.is_finite() for entry in entries.values()):
        return arb("nan")
    found = arb("nan")
    for _ in range(_MOST_ROUNDS):
        scaled = {(i, j): entry * guess[j] / guess[i] for (i, j), entry in entries.items()}
        sums = dict.fromkeys(guess, arb(0))
        for (i, _), entry in scaled.items():
            sums[i] += entry
        found, noise = reduce(arb.union, sums.values()), max(total.rad() for total in sums.values())
        if found.rad() <= 8 * noise:
            break
        top = max(total.mid() for total in sums.values()) + max(noise, found.rad() * arb(2) ** -ctx.prec)
        edges = [(i, j, abs(entry)) for (i, j), entry in scaled.items() if i != j]
        edges += [(i, ROOT, abs(top - total.mid())) for i, total in sums.items()]
        chain = reduction(_Midpoints(), list(guess), ((i, j, arf(rate.mid().man_exp())) for i, j, rate in edges))
        times = chain.integrated(dict.fromkeys(guess, arf(1)))
        guess |= {i: (weight * arb(times[i])).mid() for i, weight in guess.items()}
    return found


class Metzler:
    """Its entries are SymPy expressions, and those off the diagonal are above zero. It has only these `states`."""

    def __init__(self, entries: Mapping[Pair, Any], states: Collection[int]) -> None:
        inside = set(states)
        self.entries = {pair: entry for pair, entry in entries.items() if inside.issuperset(pair)}
        self.graph: dict[int, set[int]] = {state: set() for state in states}
        for i, j in self.entries:
            self.graph[i].add(j)
        self.classes = communicating_classes(self.graph)
        self._guesses = [dict.fromkeys(own, arb(1)) for own in self.classes]

    @cached_property
    def _blocks(self) -> list[dict[Pair, sp.Expr]]:
        place = {state: number for number, own in enumerate(self.classes) for state in own}
        blocks: list[dict[Pair, sp.Expr]] = [{} for _ in self.classes]
        for (i, j), entry in self.entries.items():
            if place[i] == place[j]:
                blocks[place[i]][i, j] = entry
        return blocks

    def balls(self, values: Mapping[sp.Symbol, Ball] | None = None) -> list[Ball]:
        """The root of each class, at the current precision."""
        ball = cache(lambda entry: enclose(entry, balls=values))
        blocks = ({pair: ball(entry) for pair, entry in block.items()} for block in self._blocks)
        return list(map(perron_ball, blocks, self._guesses))

    def ball(self, values: Mapping[sp.Symbol, Ball] | None = None) -> Ball:
        roots = self.balls(values)
        return reduce(arb.max, roots) if all(root.is_finite() for root in roots) else arb("nan")

    def formulas(self, region: Region) -> list[sp.Expr]:
        """The same in radicals up to degree 2, and else as the top root of the characteristic polynomial."""
        if (size := max(map(len, self.classes))) > MOST_IN_FORMULA:
            raise NoAnswerError(f"its {size:,} states are too many for a formula")
        return [_root(block, own, region) for block, own in zip(self._blocks, self.classes, strict=True)]

    def formula(self, region: Region) -> sp.Expr:
        kept: list[sp.Expr] = []
        for root in dict.fromkeys(self.formulas(region)):
            if not any(region.sign(other - root) in (0, 1) for other in kept):
                kept = [other for other in kept if region.sign(root - other) != 1] + [root]
        return sp.Max(*kept, evaluate=False)


def _root(block: Mapping[Pair, sp.Expr], states: Sequence[int], region: Region) -> sp.Expr:
    matrix = [[block.get((i, j), sp.S.Zero) for j in states] for i in states]
    first, *sums = (sp.Add(*row) for row in matrix)
    if all(is_zero(total - first, region) for total in sums):
        return collected(first, region)
    if len(states) == 2:
        (a, b), (c, d) = matrix
        return (a + d) / 2 + sp.sqrt((a - d) ** 2 + 4 * b * c) / 2
    scalars, s = Formulas(region, block.values()), sp.Dummy("s", real=True)
    variable: Any = scalars.of(s)
    whole: Any = Matrices(scalars).characteristic([list(map(scalars.of, row)) for row in matrix], variable)
    factors = [scalars.field.coefficients(factor, variable.top) for factor, _ in whole.top.factor()[1]]
    polynomials = [[scalars.result(part / own[-1]) for part in own[::-1]] for own in factors if len(own) > 1]
    if (chosen := _holding_root(polynomials, block, states, region)) is None:
        own = scalars.field.coefficients(whole.top, variable.top)
        chosen = [scalars.result(part / own[-1]) for part in own[::-1]]
    if len(chosen) == 3:
        return -chosen[1] / 2 + sp.sqrt(collected(chosen[1] ** 2 - 4 * chosen[2], region)) / 2
    return top_root(*chosen)


def _holding_root(
    polynomials: list[list[sp.Expr]], block: Mapping[Pair, sp.Expr], states: Sequence[int], region: Region
) -> list[sp.Expr] | None:
    """A simple root stays in one factor while the entries move, so one point of a connected range tells which."""
    box, entries = (
        Region(tuple(c.gts - c.lts for c in region.conditions() if c.lhs.is_Symbol)),
        sp.Tuple(*block.values()),
    )
    is_smooth = all(isinstance(call, sp.exp) or call.is_number for call in entries.atoms(sp.Function))
    poles = (power.base for power in entries.atoms(sp.Pow) if not (power.exp.is_Integer and power.exp > 0))
    signed = (*(entry for (i, j), entry in block.items() if i != j), *poles)
    if len(polynomials) == 1 or not (is_smooth and all(map(box.strict_sign, signed))):
        return None
    with precision(256):
        point = {}
        for name in entries.free_symbols:
            low, high = box.box.get(name, (-sp.oo, sp.oo))
            point[name] = enclose(
                (low + high) / 2 if (high - low).is_finite else min(max(sp.S.Half, low + 1), high - 1)
            )
        root = Metzler(block, states).ball(point)
        values = (reduce(lambda total, c: total * root + enclose(c, balls=point), own, arb(0)) for own in polynomials)
        holding = [own for own, value in zip(polynomials, values, strict=True) if not (value > 0 or value < 0)]
    return holding[0] if len(holding) == 1 else None
