"""Drift and diffusion in the compact form that a paper prints, from the tilted generator's characteristic polynomial.

Weight each transition by exp(z . step). The top eigenvalue of that matrix generates the cumulants per unit time, and is
the root near 0 of c_0(z) + c_1(z) s + c_2(z) s**2 + ..., so two orders in z need only these three coefficients.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from ...algebra import Definition, Formula, Label, Region
from ...equations import Coefficients
from ...model import Phases
from ...telling import Labels
from ..scalars import Scalar
from .long_run import LongRun

_MOST_NAMED = 12  # phases. With more, Poisson's equation gives the coefficients far sooner, though without names
_MOST_OPERATIONS_INLINE = 2
_EIGENVALUE = -1
Jet = dict[tuple[int, ...], Scalar]  # a series to second order: the sorted indices of z, or _EIGENVALUE, of each term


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
    run, size = LongRun.exact(phases, region), len(phases.positions)
    rates = sp.Tuple(*(move.rate for move in phases.transitions))
    is_plain = len(rates.free_symbols) < 2 and not rates.atoms(sp.Function)  # names would then only lengthen it
    if len(run.recurrent) <= (4 if is_plain else _MOST_NAMED):
        return _named(run, _determinant(run))
    steps, result = [run.steps(row) for row in sp.eye(size).tolist()], run.scalars.result
    spreading = sp.ImmutableMatrix(size, size, lambda i, j: result(run.spreading(steps[i], steps[j])))
    return Cumulants(tuple(result(run.velocity(own)) for own in steps), spreading)


def coefficient_labels(phases: Phases) -> tuple[list[Label], sp.Matrix]:
    """The names of the positions' effective drifts, and of their diffusion coefficients."""
    labels, size = Labels(phases.model), len(phases.positions)
    tags = [[labels.tags[phases.model.state.index(name)]] * (size > 1) for name in phases.positions]

    def diffusion(i: int, j: int) -> Label:
        return labels.make("D", *tags[min(i, j)], *tags[max(i, j)] * (i != j), power=r"\infty")

    return [labels.make(labels.free_letter(*"VUv"), *own) for own in tags], sp.Matrix(size, size, diffusion)


def _determinant(run: LongRun) -> Jet:
    """det(s - Q(z)) on the recurrent phases, by minors. It never divides, and a sparse chain has few of them."""
    index, axes = {phase: place for place, phase in enumerate(run.recurrent)}, range(len(run.phases.positions))
    rows: list[dict[int, Jet]] = [{place: {(_EIGENVALUE,): run.scalars.one}} for place in index.values()]
    for key in (key for order in range(3) for key in itertools.combinations_with_replacement(axes, order)):
        powers, share = tuple(map(key.count, axes)), sp.Rational(1, 1 + len(key) - len(set(key)))
        tilted = run.generator.tilt(lambda edge, p=powers, c=share: c * edge.share(p, (0,) * len(p)), not key)  # type: ignore[misc]
        for (source, target), term in tilted.items():
            if source in index:
                rows[index[source]].setdefault(index[target], {})[key] = -term
    minors: dict[frozenset[int], Jet] = {frozenset(): {(): run.scalars.one}}
    for place, row in enumerate(rows):
        later, larger = {column for other in rows[place + 1 :] for column in other}, dict[frozenset[int], Jet]()
        for (used, minor), (column, entry) in itertools.product(minors.items(), row.items()):
            if column not in used and len(used | {column} | later) == len(rows):
                odd = sum(other > column for other in used) % 2
                pairs = itertools.product(minor.items(), entry.items())
                terms = ((tuple(sorted(a + b)), -x * y if odd else x * y) for (a, x), (b, y) in pairs if len(a + b) < 3)
                _add(larger.setdefault(used | {column}, {}), terms)
        minors = larger
    return next(iter(minors.values()))


def _add(jet: Jet, terms: Iterable[tuple[tuple[int, ...], Scalar]]) -> None:
    for indices, value in terms:
        jet[indices] = jet[indices] + value if indices in jet else value


def _named(run: LongRun, jet: Jet) -> Cumulants:
    """Put the eigenvalue V.z + z.D.z into the polynomial, and read V and D off order by order."""
    phases, scalars = run.phases, run.scalars
    labels, size, definitions = Labels(phases.model), len(phases.positions), list[Definition]()
    tags = [[labels.tags[phases.model.state.index(name)]] * (size > 1) for name in phases.positions]

    def named(letters: str, own: Sequence[str], value: sp.Expr) -> sp.Expr:
        if sp.count_ops(value) <= _MOST_OPERATIONS_INLINE and letters[0] != "V":
            return value
        definitions.append((labels.make(labels.free_letter(*letters), *own), value))
        return definitions[-1][0]

    def term(factor: int, *indices: int) -> sp.Expr:
        key = tuple(sorted(indices))
        return scalars.result(jet[key] * scalars.of(factor)) if key in jet else sp.S.Zero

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
