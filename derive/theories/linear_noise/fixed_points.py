"""The fixed points of the rate equations in symbols, and the stationary noise about one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from ...algebra import Region, collected, is_zero, to_text
from ...errors import NoAnswerError
from ...markov import Formulas, Matrices
from ...model import Values
from .network import Network

MOST_VARIABLES = 3
_MOST_OPERATIONS = 400


class NoFormulaError(NoAnswerError):
    """The rate equations are left to the integrator."""


class FixedPoint(NamedTuple):
    place: Values
    conditions: tuple[sp.Expr, ...]  # Routh and Hurwitz's: it is stable where all are positive

    def is_stable(self, region: Region) -> bool | None:
        signs = [region.strict_sign(condition) for condition in self.conditions]
        return False if -1 in signs else True if all(signs) else None


def fixed_points(network: Network) -> list[FixedPoint]:
    """All that may lie in the range."""
    region = network.setting.region
    if len(network.x) > MOST_VARIABLES or not all(part.is_rational_function(*network.x) for part in network.drift):
        raise NoFormulaError(
            "the rate equations are too many, or not rational, for their fixed points to have formulas"
        )
    found: list[Values] = []
    for place in _zeros(list(network.drift), network.x, region):
        place = {name: collected(place[name], region) for name in network.x}
        poles = (sp.denom(sp.together(reaction.rate)).xreplace(place) for reaction in network.reactions)
        is_outside = any(region.strict_sign(collected(m.xreplace(place), region)) == -1 for m in network.margins)
        if not (is_outside or place in found or any(is_zero(pole, region) for pole in poles)):
            found.append(place)
    return [FixedPoint(place, _conditions(at(network.jacobian, place, region), region)) for place in found]


def at(matrix: sp.Matrix, place: Values, region: Region) -> sp.Matrix:
    return matrix.applyfunc(lambda entry: collected(entry.xreplace(place), region))


def _zeros(equations: Sequence[sp.Expr], unknown: Sequence[sp.Symbol], region: Region) -> Iterator[Values]:
    """Eliminates one variable at a time, and follows every factor."""
    tops = [top for top in (sp.factor(sp.numer(sp.together(part))) for part in equations) if not is_zero(top, region)]
    for top in (top for top in tops if not top.has(*unknown)):
        if not region.never_zero(top):
            raise NoFormulaError(f"the fixed points depend on whether {to_text(top)} is zero")
        return
    if not unknown:
        yield {}
        return
    if not tops:
        raise NoFormulaError("the fixed points are not isolated")
    if sum(map(sp.count_ops, tops)) > _MOST_OPERATIONS:
        raise NoFormulaError("the fixed points have no short formula")
    for top in sorted(tops, key=sp.count_ops):
        factors = [factor.as_base_exp()[0] for factor in sp.Mul.make_args(top)]
        ways = [_roots(factor, unknown, region) for factor in factors if factor.has(*unknown)]
        if None not in ways and all(region.never_zero(factor) for factor in factors if not factor.has(*unknown)):
            break
    else:
        if len(tops) < 2 or not (pair := _combined(tops, unknown)):
            raise NoFormulaError("the fixed points have no formula in square roots")
        yield from _zeros(pair, unknown, region)
        return
    for name, value in (root for roots in ways for root in roots or ()):
        rest = [other.xreplace({name: value}) for other in tops if other != top]
        for place in _zeros(rest, [other for other in unknown if other != name], region):
            yield place | {name: value.xreplace(place)}


def _combined(tops: Sequence[sp.Expr], unknown: Sequence[sp.Symbol]) -> list[sp.Expr] | None:
    """The same equations with a nonlinear term cancelled between two of them."""
    terms = [sp.Poly(top, *unknown) for top in tops]
    for i, j in ((i, j) for i in range(len(tops)) for j in range(len(tops)) if i != j):
        for powers, weight in terms[i].terms():
            ratio = terms[j].coeff_monomial(powers) / weight
            if (
                ratio.is_number
                and ratio
                and (rest := terms[j] - ratio * terms[i]).total_degree() < terms[j].total_degree()
            ):
                return [*tops[:j], rest.as_expr(), *tops[j + 1 :]]
    return None


def _roots(factor: sp.Expr, unknown: Sequence[sp.Symbol], region: Region) -> list[tuple[sp.Symbol, sp.Expr]] | None:
    held = [name for name in unknown if factor.has(name)]
    for name in held:
        lead, *rest = sp.Poly(factor, name).all_coeffs()
        if lead.has(*unknown) or not region.never_zero(lead):
            continue
        if len(rest) == 1:
            return [(name, -rest[0] / lead)]
        if len(rest) == 2 and len(held) == 1:
            square = sp.factor(rest[0] ** 2 - 4 * lead * rest[1])
            if sign := region.strict_sign(square):
                return [(name, (side * sp.sqrt(square) - rest[0]) / (2 * lead)) for side in (1, -1) if sign > 0]
    return None


def _conditions(jacobian: sp.Matrix, region: Region) -> tuple[sp.Expr, ...]:
    found = []
    for block in jacobian.strongly_connected_components():
        own = jacobian.extract(block, block)
        trace, determinant = own.trace(), (-own).det(method="berkowitz")
        minors = (trace**2 - (own * own).trace()) / 2
        found += [determinant, -trace, -trace * minors - determinant][: len(block)]
    return tuple(dict.fromkeys(collected(condition, region) for condition in found))


def stationary_noise(network: Network, place: Values, region: Region) -> Values:
    """The covariances at which their rates of change vanish."""
    unknown = [network.covariance[pair] for pair in network.pairs]
    changes = sp.Matrix([network.equations[name] for name in unknown])
    matrix, sources = changes.jacobian(unknown), changes.xreplace(dict.fromkeys(unknown, sp.S.Zero))
    return dict(zip(unknown, solved(at(matrix, place, region), -at(sources, place, region), region), strict=True))


def mean_correction(network: Network, state: Values, region: Region) -> sp.Matrix:
    """What the next order adds to the stationary means: the noise feels the curvature of the rates."""
    curved = [(sp.hessian(part, network.x) * network.covariance).trace() / 2 for part in network.drift]
    source = sp.Matrix([own + network.jump_moment(i, rest=True) for i, own in enumerate(curved)])
    return solved(at(network.jacobian, state, region), -at(source, state, region), region)


def solved(matrix: sp.Matrix, right: sp.Matrix, region: Region) -> sp.Matrix:
    scalars = Formulas(region, [*matrix, *right])
    rows = [list(map(scalars.of, row)) for row in matrix.row_join(right).tolist()]
    if len(pivots := Matrices(scalars).echelon(rows, matrix.cols)[0]) < matrix.cols:
        raise NoFormulaError("the fixed point is not stable, so the noise about it does not settle")
    return sp.Matrix([scalars.result(row[-1]) for row in pivots.values()])


def attractor(network: Network) -> Values:
    """The means and covariances at the only stable fixed point. On a line, the start is proved to flow to it."""
    region, points = network.setting.region, fixed_points(network)
    for point in (point for point in points if point.is_stable(region) is None):
        open_signs = (to_text(condition) for condition in point.conditions if not region.strict_sign(condition))
        raise NoFormulaError(f"the stability of a fixed point depends on the sign of {' and of '.join(open_signs)}")
    if not points and (counters := network.setting.structure.counters):
        raise NoFormulaError(f"{counters[0]} keeps counting, so the rate equations have no fixed point")
    if len(stable := [point.place for point in points if point.is_stable(region)]) != 1:
        raise NoFormulaError(f"the rate equations have {len(stable) or 'no'} stable fixed points")
    (place,) = stable
    if network.has_negative_rate(place):
        raise NoFormulaError("a rate is negative at the stable fixed point")
    for margin in network.margins:
        ends = (
            collected(margin.xreplace(place), region),
            margin.xreplace(dict(zip(network.x, network.start, strict=True))),
        )
        if any(region.sign(end) not in (0, 1) for end in ends):
            raise NoFormulaError(f"it is not shown that {to_text(margin)} stays above zero")
    if len(place) == 1:
        ((x, end),) = place.items()
        for barrier in (point.place[x] for point in points if point.place != place):
            if region.strict_sign(collected((network.start[0] - barrier) * (end - barrier), region)) != 1:
                raise NoFormulaError(f"the start may lie on the fixed point {to_text(barrier)}, or beyond it")
    elif not network.keeps_inside:
        raise NoFormulaError("the rate equations may meet a wall on their way")
    return place | stationary_noise(network, place, region)
