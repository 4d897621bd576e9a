"""The system-size expansion, told step by step."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from ...algebra import TIME, Formula, Label, Region, collected, symbol
from ...equations import factored, multiplicity
from ...errors import NoAnswerError
from ...language import Average, Factors, Named, Partial, Ratio, Root, Terms, Total
from ...model import Setting, Values, allowed_region
from ...telling import (
    Labels,
    Statement,
    Step,
    Topic,
    as_positive,
    combination,
    definition,
    equation,
    identity,
    key,
    oriented,
)
from .fate import fate_notes
from .fixed_points import MOST_VARIABLES, FixedPoint, at, fixed_points, mean_correction, stationary_noise
from .flow import Flow
from .network import Network
from .transient import transient

_MOST_OPERATIONS = 150
_MOST_WRITTEN_OUT = 2  # variables; with more, the equations for the noise stand in matrix form only


def noise_topic(setting: Setting, flow: Flow) -> Topic:
    general = Network(replace(setting, region=(region := allowed_region(setting.model, {}))))
    # Where a factor of a whole rate equation vanishes, no fixed point is stable, so that case needs no formulas.
    factors = (f for drift in general.drift for f in sp.Mul.make_args(sp.numer(sp.factor(drift))) if f.free_symbols)
    nonzero = (factor**2 for factor in factors if not factor.has(*general.x) and not region.never_zero(factor))
    told = _NoiseSteps(Network(replace(setting, region=region.narrowed(*nonzero))))
    steps = [*told.rate_equations(), *told.expansion(), *told.noise(), *told.in_time()]
    try:
        steps += told.fixed_points()
    except NoAnswerError as error:
        steps.append(Step(f"No fixed point is given in symbols: {error}. `eval` follows the flow with your numbers."))
    with suppress(NoAnswerError):
        warnings = [Step(f"At the model's values, {note[:1].lower()}{note[1:]}") for note in fate_notes(flow)]
        steps, told.headline = [*steps, *warnings], [*told.headline, *warnings]
    return Topic("linear-noise", "The linear-noise approximation", tuple(steps), tuple(told.headline))


class _NoiseSteps:
    def __init__(self, network: Network) -> None:
        self.network, self.model, self.labels = network, network.model, Labels(network.model)
        self.region, self.headline = network.setting.region, list[Step]()
        self.tags = [self.labels.tags[self.model.state.index(name)] for name in network.x]
        self.size = symbol(self.model.size) if self.model.size else sp.S.One
        self.phi, self.xi = (self._each(*letters) for letters in (("phi", "psi"), ("xi", "eta")))
        self.jacobian, self.strength, self.spread = (
            self.labels.fresh(*own) for own in (("J", "A"), ("B", "Q"), ("C", "G"))
        )
        self.density = self.labels.fresh("Pi", "rho")

    def _each(self, *letters: str) -> list[Label]:
        letter = self.labels.free_letter(*letters)
        return [self.labels.make(letter, *[tag] * (len(self.tags) > 1)) for tag in self.tags]

    def _intensive(self, expression: sp.Expr, power: int = 1) -> sp.Expr:
        """In concentrations, over that power of the size."""
        scaled = {name: self.size * phi for name, phi in zip(self.network.x, self.phi, strict=True)}
        if self.model.size:
            starts = zip(self.model.start_symbols, self.labels.tags, strict=True)
            scaled |= {name: self.size * self.labels.make("phi", tag, power="0") for name, tag in starts}
        return factored(expression.xreplace(scaled) / self.size**power)

    def _matrix(self, matrix: sp.Matrix, power: int) -> Any:
        shown = sp.ImmutableMatrix(matrix.applyfunc(lambda entry: self._intensive(entry, power)))
        return shown if len(self.phi) > 1 else shown[0]

    def rate_equations(self) -> Iterator[Step]:
        network = self.network
        if network.others:
            laws = (equation(key("conserved", name), name, value) for name, value in network.others.items())
            yield Step("Conservation laws tie some variables to the others:", *laws)
        width = Root(self.size) if self.model.size else sp.S.One
        split = (
            definition(key("noise-ansatz", x), x, combination([(self.size, phi), (width, xi)]))
            for x, phi, xi in zip(network.x, self.phi, self.xi, strict=True)
        )
        lead = ("For large ", self.size, ", each") if self.model.size else ("With the rates as they stand, each",)
        yield Step(*lead, " variable is split into a smooth part and a smaller, random one:", *split)
        flows = (
            equation(key("rate-equation", x), Total(phi, TIME), self._intensive(drift))
            for x, phi, drift in zip(network.x, self.phi, network.drift, strict=True)
        )
        cause = ("The terms of the master equation in ", width, " cancel where") if self.model.size else ("Then",)
        yield Step(*cause, " the smooth parts obey the rate equations:", *flows)

    def _order(self, power: int) -> sp.Expr:
        """The terms of the master equation that go as size**(-power/2)."""
        count, terms = len(self.xi), []
        for degree in range(1, power + 3):
            for index in itertools.combinations_with_replacement(range(count), degree):
                weight = sp.S.Zero
                for rest, taylor_order in ((False, power + 2 - degree), (True, power - degree)):
                    part = self._intensive(self.network.jump_moment(*index, rest=rest), int(not rest))
                    for _ in range(taylor_order):
                        part = sp.Add(*(xi * part.diff(phi) for phi, xi in zip(self.phi, self.xi, strict=True)))
                    weight += part / math.factorial(taylor_order) if taylor_order >= 0 else 0
                if (weight := factored(weight)) != 0:
                    front = sp.Rational((-1) ** degree, multiplicity(index))
                    inner = Factors(weight, self.density) if weight != 1 else self.density
                    terms.append((front, Partial(inner, *(self.xi[i] for i in index))))
        return combination(terms)

    def expansion(self) -> Iterator[Step]:
        if len(self.xi) > _MOST_WRITTEN_OUT:
            return
        lead = "The next order is a linear Fokker-Planck equation for the density of the noise:"
        yield Step(lead, equation("noise-fokker-planck", Partial(self.density, TIME), self._order(0)))
        if self.model.size:
            rest = Factors(self.labels.make("L", "1"), self.density)
            yield Step(
                "The order after it adds {}, where",
                [Ratio(rest, Root(self.size))],
                equation("noise-next-order", rest, self._order(1)),
            )

    def noise(self) -> Iterator[Step]:
        network, jacobian, strength, spread = self.network, self.jacobian, self.strength, self.spread
        yield Step(
            "The noise feels the Jacobian of the rate equations, and the sum of rate times step times step:",
            equation("noise-jacobian", jacobian, self._matrix(network.jacobian, 0)),
            equation("noise-matrix", strength, self._matrix(network.noise, 1)),
        )
        xi, white = self.labels.fresh("xi", "eta"), Named(self.labels.fresh("Gamma", "zeta"), TIME)
        turned = Label(f"{jacobian}^T", rf"{jacobian.tex}^{{\top}}")
        change = (
            [Factors(jacobian, spread), Factors(spread, turned)] if len(self.xi) > 1 else [Factors(2, jacobian, spread)]
        )
        yield Step(
            "It obeys a Langevin equation with white noise ", white,
            " of unit strength, and so is Gaussian, with ", "covariance " if len(self.xi) > 1 else "variance ", spread,
            *([". The variables have ", self.size, " times that"] if self.model.size else []), ":",
            identity("langevin", Total(xi, TIME), Terms(Factors(jacobian, xi), Factors(Root(strength), white))),
            identity("noise-covariance", Total(spread, TIME), Terms(*change, strength)),
        )  # fmt: skip

    def _moments(self, state: Values, name: str, region: Region) -> list[Statement]:
        network, found = self.network, []
        for x in network.x:
            found.append(equation(key(name, "mean", x), Average(x), oriented(state[x], region)))
        for pair in network.pairs:
            names = tuple(dict.fromkeys(network.x[i] for i in pair))
            left = sp.Function("cov" if len(names) > 1 else "var")(*names)
            found.append(
                equation(key(name, left.func, *names), left, oriented(state[network.covariance[pair]], region))
            )
        return [one for one in found if sp.count_ops(one.sides[1]) < _MOST_OPERATIONS]

    def in_time(self) -> Iterator[Step]:
        with suppress(NoAnswerError):
            definitions = transient(self.network)
            means = [(x, _one_fraction(Formula.of(x, definitions).expanded())) for x in self.network.x]
            if all(sp.count_ops(value) < _MOST_OPERATIONS for _, value in means):
                shown = (equation(key("noise-mean", x), Average(x), oriented(value, self.region)) for x, value in means)
                yield Step("These equations have a closed solution. Its mean is", *shown)

    def fixed_points(self) -> Iterator[Step]:
        for number, point in enumerate(points := fixed_points(self.network), 1):
            name = key("fixed-point", number if len(points) > 1 else "")
            place = [equation(key(name, x), x, oriented(value, self.region)) for x, value in point.place.items()]
            if sum(sp.count_ops(one.sides[1]) for one in place) > _MOST_OPERATIONS:
                yield Step("A further fixed point has a formula that is too long to read.")
            elif point.is_stable(self.region) is False or 0 in point.conditions:
                yield Step("This fixed point is not stable:", *place)
            else:
                yield from self._about(point, name, place)

    def _about(self, point: FixedPoint, name: str, place: list[Statement]) -> Iterator[Step]:
        network = self.network
        open_signs = [c for c in point.conditions if not self.region.strict_sign(c)]
        region = self.region.narrowed(*open_signs)
        relations = [as_positive(condition, self.region) for condition in open_signs]
        where = [part for relation in relations for part in (" and ", relation)][1:]
        stable = ("where ", *where) if where else ("at all values",)
        state = point.place | stationary_noise(network, point.place, region)
        if not any(state[network.covariance[pair]] for pair in network.pairs):
            yield Step("This fixed point has no noise, and is stable ", *stable, ":", *place)
            return
        moments = self._moments(state, name, region)
        yield Step("This fixed point is stable ", *stable, ". With its stationary noise,", *moments)
        self.headline.append(Step("In linear noise, ", *stable, ", the stationary state has", *moments))
        yield from self._spectrum(point.place, name, region)
        if self.model.size:
            shifts = zip(network.x, mean_correction(network, state, region), strict=True)
            better = [
                Statement(
                    key(name, "corrected", x), (Average(x), Terms(oriented(state[x], region), oriented(shift, region)))
                )
                for x, shift in shifts
                if shift != 0 and sp.count_ops(shift) < _MOST_OPERATIONS
            ]
            if better:
                yield Step(
                    "At the next order the noise feels the curvature of the rates. Up to terms in {},",
                    [1 / self.size],
                    *better,
                )

    def _spectrum(self, place: Values, name: str, region: Region) -> Iterator[Step]:
        """With M = adj(J - i w), the diagonal of M B M* over |det(J - i w)|**2."""
        network, omega = self.network, self.labels.fresh("omega", "nu")
        if len(network.x) > MOST_VARIABLES:
            return
        z, jacobian, noise = sp.Dummy("z"), *(at(matrix, place, region) for matrix in (network.jacobian, network.noise))
        forth, back = (jacobian - side * z * sp.eye(len(network.x)) for side in (1, -1))
        top = forth.adjugate("berkowitz") * noise * back.adjugate("berkowitz").T

        def real(even: sp.Expr) -> sp.Expr:
            terms = sp.Poly(even, z).terms()
            return combination(
                (oriented(collected(c * (-1) ** (k // 2), region), region), omega**k)
                for (k,), c in terms[::-1]
                if k % 2 == 0
            )

        bottom = real(forth.det(method="berkowitz") * back.det(method="berkowitz"))
        spectra = [
            equation(
                key(name, "spectrum", x),
                Named(self.labels.make("S", self.tags[i]), omega),
                _over(real(top[i, i]), bottom),
            )
            for i, x in enumerate(network.x)
        ]
        if short := [one for one in spectra if sp.count_ops(one.sides[1]) < _MOST_OPERATIONS]:
            yield Step(
                "The power spectrum, whose integral over all {} is {} times the variance, is",
                [omega, 2 * sp.pi],
                *short,
            )


def _over(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    """One fraction, also where the top is one itself."""
    above, below = sp.fraction(top)
    return Ratio(above, bottom if below == 1 else Factors(below, bottom))


def _one_fraction(value: sp.Expr) -> sp.Expr:
    fading = {part: sp.Dummy() for part in value.atoms(sp.exp)}
    parts = sp.fraction(sp.factor(value.xreplace(fading)))
    top, bottom = (sp.collect(p, list(fading.values()), sp.factor) if p.is_Add else p for p in parts)
    return (top / bottom).xreplace({name: part for part, name in fading.items()})
