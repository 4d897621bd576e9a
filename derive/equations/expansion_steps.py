"""From the jump equation to the Fokker-Planck equation, on both clocks."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import sympy as sp

from ..algebra import TIME, Label
from ..errors import NoAnswerError
from ..language import Average, Factors, Named, Partial, Terms, input_limits
from ..model import CLOCKS, Model, family_needs, summed
from ..telling import (
    Labels,
    Layout,
    Statement,
    Step,
    Topic,
    combination,
    density_of,
    equation,
    identity,
    key,
    probability,
)
from ..telling import series as listed
from .kramers_moyal import Series, bulk_rates, coefficients, expansion, factored, labelled, read_off, taylor_series
from .master_steps import over_members
from .wall_steps import wall_steps

_MOST_IN_HEADLINE = 2  # variables


def expansion_topic(model: Model, order: int, zero_flux: bool) -> Topic:
    teller = _TaylorSteps(model, order)
    if not all(jump.is_step for jump in model.entries):
        return Topic("expansion", "The moments of the jumps", tuple(teller.jump_moments()))
    steps = (*teller.taylor(), *teller.clocks(), *teller.fokker_planck(), *wall_steps(model, zero_flux))
    return Topic("expansion", "The continuum limit", steps, teller.headline())


class _TaylorSteps:
    def __init__(self, model: Model, order: int) -> None:
        self.model, self.order, self.labels = model, order, Labels(model)
        self.x, self.p = self.labels.positions, probability(model)
        self.continuous = dict(zip(model.state, self.x, strict=True))
        self.varies = any(rate.has(*model.state) for rate in bulk_rates(model))
        rates = zip(model.entries, bulk_rates(model), strict=True)
        self.rates = tuple(self.labels.rate(jump) if rate == jump.rate else rate for jump, rate in rates)

    def derivatives(self, series: Series, spacing: sp.Expr = sp.S.One) -> list[tuple[sp.Expr, sp.Expr]]:
        terms = []
        for index, value in series.items():
            along, sign = [self.x[i] for i in index], (-spacing) ** len(index)
            if self.varies and (value.has(*self.model.state) or value.has(Label)):
                terms.append((sign, Partial(Factors(value.xreplace(self.continuous), self.p), *along)))
            else:
                terms.append((Factors(sign, value) if value.is_Add else sign * value, Partial(self.p, *along)))
        return terms

    def taylor(self) -> Iterator[Step]:
        model, spacing = self.model, Label("l", r"\ell")
        terms = []
        for jump, rate in zip(model.jumps, self.rates, strict=True):
            source = [x - spacing * change for x, change in zip(self.x, jump.step, strict=True)]
            shown = [combination([(1, x), (-change, spacing)]) for x, change in zip(self.x, jump.step, strict=True)]
            terms.append((rate.xreplace(dict(zip(model.state, source, strict=True))), density_of(model, *shown)))
        here, operator = density_of(model, *self.x), Factors(Label("L", r"\mathcal{L}"), self.p)
        terms.append((sp.S.NegativeOne, Factors(Terms(*(rate.xreplace(self.continuous) for rate in self.rates)), here)))
        yield Step(
            "Let the lattice have spacing {} and write the bulk equation for a smooth density in {}. Its right-hand "
            "side is the change of ",
            [spacing, listed(self.x)],
            self.p,
            " per unit time:" if model.clock == "continuous" else " per tick:",
            equation("jump-equation", operator, combination(terms)),
        )
        kept = expansion(model, self.order, "continuous")
        remainder = (sp.S.One, Named(Label("O", r"\mathcal{O}"), spacing ** (self.order + 1)))
        yield Step(
            f"Expand each term in a Taylor series to order {self.order} (the Kramers-Moyal expansion).",
            equation("taylor", operator, combination([*self.derivatives(kept, spacing), remainder])),
        )
        further = expansion(model, min(self.order + 2, input_limits.EXPANSION_ORDER), "continuous")
        first = min((len(index) for index in further if len(index) > self.order), default=0)
        dropped = {index: value for index, value in further.items() if len(index) == first}
        warning = " Past order 2 a truncated equation can give negative densities (Pawula)." * (self.order > 2)
        if dropped:
            yield Step(
                f"The truncation is good where the density changes little over one step.{warning} It drops, first,",
                equation("taylor-dropped", Label("R", r"\mathcal{R}"), combination(self.derivatives(dropped, spacing))),
            )
        yield Step("From here on ", sp.Eq(spacing, 1), ", and two orders are kept.")

    def coefficient_statements(self, clock: str) -> Iterator[Statement]:
        exact, size = coefficients(self.model, clock), len(self.x)
        sums = read_off(taylor_series(self.model, 2, self.rates), size)
        named = self.rates != bulk_rates(self.model)
        for i in range(size if clock == "continuous" else 0):
            sides = [sums.drift[i]] * named + [exact.drift[i]]
            yield equation(
                key("drift", self.labels.tags[i]), self.labels.drift(i), *(s.xreplace(self.continuous) for s in sides)
            )
        for i, j in sorted(combinations_with_replacement(range(size), 2), key=lambda pair: pair[0] != pair[1]):
            if size > 3 and exact.diffusion[i, j] == 0:
                continue
            total = sp.expand(2 * sums.diffusion[i, j])
            sides = [Factors(sp.S.Half, total)] * (named and clock == "continuous" and total != 0)
            name = key("diffusion", clock, *dict.fromkeys((self.labels.tags[i], self.labels.tags[j])))
            sides.append(exact.diffusion[i, j])
            yield equation(name, self.labels.diffusion(i, j), *(side.xreplace(self.continuous) for side in sides))

    def headline(self) -> tuple[Step, ...]:
        """Constant coefficients are results in themselves, where they are few."""
        if self.varies or len(self.x) > _MOST_IN_HEADLINE:
            return ()
        exact, names = coefficients(self.model), labelled(self.model)
        pairs = dict(zip([*names.drift, *names.diffusion], [*exact.drift, *exact.diffusion], strict=True))
        shown = (equation(key("coefficient", name), name, value) for name, value in pairs.items() if value != 0)
        return (Step("In the continuum, the drift and the diffusion are", *shown),)

    def jump_moments(self) -> Iterator[Step]:
        model = self.model
        try:
            for family in model.families:
                total = Factors(*over_members(family, family.rate)), factored(summed(model, family, sp.S.One, {}))
                needs = [sp.Gt(need, 0, evaluate=False) for need in family_needs(model, family)]
                where = (" It holds where ", *listed(needs), ", and so do the sums below.") if needs else ()
                yield Step(
                    f"The total rate of {family} comes from the generating function of its weights.",
                    *where,
                    equation(key("family-rate", family.number), *total),
                )
            statements = list(self.coefficient_statements("continuous"))
        except NoAnswerError as error:
            yield Step(f"No drift or diffusion is given: {error}.")
            return
        of_family = "The steps of a family need not be small, so no Fokker-Planck equation is given."
        of_reset = "A jump that sets a variable need not be small, so no Fokker-Planck equation follows."
        yield Step(
            f"{of_family if model.families else of_reset} Away from the walls, the sum of rate times move, and half "
            "the sum of rate times the product of two moves, are",
            *statements,
        )

    def clocks(self) -> Iterator[Step]:
        size, noun = len(self.x), "matrix" if len(self.x) > 1 else "coefficient"
        shown: dict[str, Layout] = {clock: "displays" if clock == self.model.clock else "aside" for clock in CLOCKS}
        statements = list(self.coefficient_statements("continuous"))
        yield Step("The drift is the sum over the jumps of rate times step:", *statements[:size])
        yield Step(
            f"In continuous time the expansion is the time derivative itself, so the diffusion {noun} is half the sum "
            f"of rate times {'the product of two steps' if size > 1 else 'the square of the step'}."
            + " Entries not shown are zero."
            * (size > 3),
            *statements[size:],
            layout=shown["continuous"],
        )
        k = [self.labels.make("k", tag) for tag in self.labels.tags]
        a, ticks = self.labels.fresh("a", "b", "c"), TIME
        transform = Label("P_hat", rf"\hat{{{self.p.tex}}}")

        def in_k(clock: str) -> sp.Expr:
            terms = expansion(self.model, 2, clock).items()
            pairs = [(v.xreplace(self.continuous), sp.I ** len(i), sp.Mul(*(k[n] for n in i))) for i, v in terms]
            return Terms(
                *(Factors(sign, value, power) for value, sign, power in pairs),
                Named(Label("O", r"\mathcal{O}"), Label("k^3", "k^{3}")),
            )

        local = " The rates depend on the state, so this holds locally, with the rates frozen." * self.varies
        if self.model.is_timed:
            local = " The rates change in time, so this holds only over ticks in which they may be taken as frozen."
        logarithm = Named(Label("log", r"\log"), 1 + a)
        yield Step(
            "On the discrete clock each tick multiplies the Fourier transform of the density by {}. The exponent that "
            "grows with time is then a logarithm, whose square term changes the second order.",
            [1 + a],
            local,
            identity("fourier", Named(transform, *k, ticks), Factors((1 + a) ** ticks, Named(transform, *k, 0))),
            equation("fourier-tick", a, in_k("continuous")),
            equation("fourier-logarithm", logarithm, in_k("discrete")),
            layout=shown["discrete"],
        )
        yield Step(
            f"So the diffusion {noun} is half the {'co' * (size > 1)}variance of one tick's step:",
            *self.coefficient_statements("discrete"),
            layout=shown["discrete"],
        )

    def fokker_planck(self) -> Iterator[Step]:
        bulk, size = labelled(self.model), len(self.x)
        series: Series = {(i,): bulk.drift[i] for i in range(size)}
        series |= {(i, j): bulk.diffusion[i, j] * (1 + (i != j)) for i in range(size) for j in range(i, size)}
        terms = self.derivatives({index: value for index, value in series.items() if value != 0})
        yield Step(
            "With these coefficients, the Fokker-Planck equation is",
            equation("fokker-planck", Partial(self.p, TIME), combination(terms)),
        )
        dt, noise = (
            Label("dt", "dt"),
            [Label(f"d{xi.name}", f"d{xi.tex}") for xi in (self.labels.make("xi", t) for t in self.labels.tags)],
        )
        motions = [
            identity(key("ito", tag), Label(f"d{x.name}", f"d{x.tex}"), combination([(mu, dt), (1, kick)]))
            for tag, x, mu, kick in zip(self.labels.tags, self.x, bulk.drift, noise, strict=True)
        ]
        i, j = Label("dxi_i", r"d\xi_{i}"), Label("dxi_j", r"d\xi_{j}")
        square, strength = (
            (Factors(i, j), Label("D_ij", "D_{ij}"))
            if size > 1
            else (Factors(noise[0], noise[0]), self.labels.diffusion(0, 0))
        )
        covariance = identity("ito-noise", Average(square), Factors(2, strength, dt))
        yield Step(
            "That is the same as this Itô form, with Gaussian increments of zero mean:",
            *motions,
            covariance,
        )
