"""Drift and diffusion in the compact form that a paper prints, from the tilted generator's characteristic polynomial.

Weight each transition by exp(z . step). The top eigenvalue of that matrix generates the cumulants per unit time, and is
the root near 0 of c_0(z) + c_1(z) s + c_2(z) s**2 + ..., so two orders in z need only these three coefficients.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp

from ...algebra import Definition, Formula, Region
from ...equations import Coefficients
from ...errors import NoAnswerError
from ...model import Phases
from ...telling import Labels
from .long_run import LongRun
from .number_kinds import Numbers, exact_numbers

MOST_SYMBOLIC_PHASES = 12
_MOST_TERMS = 20_000
_MOST_OPERATIONS_INLINE = 2
_EIGENVALUE = -1
Jet = dict[tuple[int, ...], Any]  # a series to second order: the sorted indices of z, or _EIGENVALUE, of each term


@dataclass(frozen=True)
class Cumulants:
    """The effective coefficients of the positions. They stand in terms of the names that `definitions` gives."""

    velocities: tuple[sp.Expr, ...]
    spreading: sp.ImmutableMatrix  # D in continuous time; the discrete clock takes V V/2 from it
    definitions: tuple[Definition, ...] = ()
    normaliser: sp.Expr = sp.S.One  # the sum of the weights of the phases

    def formula(self, expression: sp.Expr) -> Formula:
        return Formula.of(expression, self.definitions)

    def coefficients(self, discrete: bool) -> Coefficients:
        """Without names."""
        drift = sp.ImmutableMatrix(self.velocities)
        parts = (drift, self.spreading - int(discrete) * drift * drift.T / 2)
        return Coefficients(*(part.applyfunc(lambda entry: self.formula(entry).expanded()) for part in parts))


@lru_cache(maxsize=32)
def cumulants_of(phases: Phases, region: Region) -> Cumulants:
    rates, size = [move.rate for move in phases.transitions], len(phases.positions)
    numbers = exact_numbers(rates, region)
    if not all(rate.is_Rational for rate in rates) or len(phases.recurrent) <= 4:
        return _named(phases, _determinant(phases, numbers), numbers)
    run = LongRun(phases, numbers)
    steps = [run.steps(row) for row in sp.eye(size).tolist()]
    spreading = sp.ImmutableMatrix(size, size, lambda i, j: numbers.expression(run.spreading(steps[i], steps[j])))
    return Cumulants(tuple(numbers.expression(run.velocity(own)) for own in steps), spreading)


def _determinant(phases: Phases, numbers: Numbers) -> Jet:
    """det(s - Q(z)) on the recurrent phases, by minors. It never divides, and a sparse chain has few of them."""
    if len(phases.recurrent) > MOST_SYMBOLIC_PHASES:
        raise NoAnswerError(f"its {len(phases.recurrent):,} internal states are too many for a formula")
    index = {phase: place for place, phase in enumerate(phases.recurrent)}
    rows: list[dict[int, Jet]] = [{place: {(_EIGENVALUE,): numbers.of(sp.S.One)}} for place in index.values()]
    for move in (move for move in phases.transitions if move.source in index):
        row, step = rows[index[move.source]], list(enumerate(phases.advance(move)))
        tilt: Jet = {(): sp.S.One, **{(i,): sp.Integer(a) for i, a in step if a}}
        tilt |= {(i, j): sp.Rational(a * b, 1 + (i == j)) for i, a in step for j, b in step if i <= j and a and b}
        _add(row[index[move.source]], [((), numbers.of(move.rate))])
        _add(row.setdefault(index[move.target], {}), [(k, numbers.of(-c * move.rate)) for k, c in tilt.items()])
    minors: dict[frozenset[int], Jet] = {frozenset(): {(): numbers.of(sp.S.One)}}
    for place, row in enumerate(rows):
        later, larger = {column for other in rows[place + 1 :] for column in other}, dict[frozenset[int], Jet]()
        for (used, minor), (column, entry) in itertools.product(minors.items(), row.items()):
            if column not in used and len(used | {column} | later) == len(rows):
                odd = sum(other > column for other in used) % 2
                pairs = itertools.product(minor.items(), entry.items())
                terms = ((tuple(sorted(a + b)), -x * y if odd else x * y) for (a, x), (b, y) in pairs if len(a + b) < 3)
                _add(larger.setdefault(used | {column}, {}), terms)
        minors = larger
        if any(len(getattr(c, "top", ())) > _MOST_TERMS for minor in minors.values() for c in minor.values()):
            raise NoAnswerError(f"the formula for its internal states has more than {_MOST_TERMS:,} terms")
    return next(iter(minors.values()))


def _add(jet: Jet, terms: Iterable[tuple[tuple[int, ...], Any]]) -> None:
    for indices, value in terms:
        jet[indices] = jet[indices] + value if indices in jet else value


def _named(phases: Phases, jet: Jet, numbers: Numbers) -> Cumulants:
    """Put the eigenvalue V.z + z.D.z into the polynomial, and read V and D off order by order."""
    labels, size, definitions = Labels(phases.model), len(phases.positions), list[Definition]()
    tags = [[labels.tags[phases.model.state.index(name)]] * (size > 1) for name in phases.positions]

    def named(letters: str, own: Sequence[str], value: sp.Expr) -> sp.Expr:
        if sp.count_ops(value) <= _MOST_OPERATIONS_INLINE and letters[0] != "V":
            return value
        definitions.append((labels.make(labels.free_letter(*letters), *own), value))
        return definitions[-1][0]

    def term(factor: int, *indices: int) -> sp.Expr:
        key = tuple(sorted(indices))
        return numbers.expression(jet[key] * numbers.of(sp.Integer(factor))) if key in jet else sp.S.Zero

    total = named("SZW", [], term(1, _EIGENVALUE))
    currents = [term(-1, i) for i in range(size)]
    velocities = [
        named("VUv", tags[i], current / total) if current != 0 else sp.S.Zero for i, current in enumerate(currents)
    ]
    moving = any(velocity != 0 for velocity in velocities)
    slopes = [named("BEG", tags[i], term(-1, _EIGENVALUE, i)) if moving else sp.S.Zero for i in range(size)]
    curvature = named("CHK", [], term(1, _EIGENVALUE, _EIGENVALUE)) if moving else sp.S.Zero
    spreading = sp.zeros(size)
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        traffic = named("AMY", [*tags[i], *tags[j] * (i != j)], term(-1 - (i == j), i, j))
        v, w = velocities[i], velocities[j]
        spreading[i, j] = spreading[j, i] = (
            (traffic + slopes[i] * w + slopes[j] * v - 2 * curvature * v * w) / total / 2
        )
    return Cumulants(tuple(velocities), sp.ImmutableMatrix(spreading), tuple(definitions), total)
