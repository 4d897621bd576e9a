"""The internal states, told step by step."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy as sp

from ...algebra import TIME, Label, collected, is_zero
from ...errors import NoAnswerError
from ...language import Average, Factors, Named, Partial, Terms, Total, name_tex
from ...markov import (
    Cumulants,
    Expressions,
    Generator,
    LongRun,
    coefficient_labels,
    cumulants_of,
    late_ball,
    late_formula,
)
from ...markov.currents import cycles_of
from ...model import Model, Phases, Quantity, allowed_region
from ...telling import (
    Labels,
    Sentence,
    Statement,
    Step,
    Topic,
    approximately,
    combination,
    definition,
    equation,
    factored_out,
    identity,
    key,
    probability,
    series,
    solved_for_exponent,
    vanishing,
)
from ..interface import Solution

_MOST_OPERATIONS = 400
_MOST_HEADLINE_OPERATIONS = 60
_MOST_LAW_OPERATIONS = 60
_MOST_CYCLES = 6
_MOST_TOLD_STATES = 12


def effective_topic(phases: Phases, model: Model) -> Topic:
    teller, chain = _PhaseSteps(phases, model), Generator.of(phases, Expressions())
    ends = set().union(*chain.classes)
    stops = not (phases.blocking_walls or any(any(edge.step) for edge in chain.edges if edge.source in ends))
    steps = [*teller.coupled(), *(final := list(teller.final_values()) if stops else [])]
    if len(chain.classes) == 1 or not stops:
        steps += [*teller.law(), *teller.coefficients(), *teller.consequences(), teller.balance()]
    return Topic("internal-states", "Internal states", tuple(steps), tuple(final or teller.results()))


class _PhaseSteps:
    def __init__(self, phases: Phases, model: Model) -> None:
        self.phases, self.model, self.labels = phases, model, Labels(model)
        self.region, self.discrete = allowed_region(model, phases.values), model.clock == "discrete"
        self.tags = [self.labels.tags[model.state.index(name)] for name in phases.positions]
        self.drifts, self.diffusions = coefficient_labels(phases)
        self.few = len(phases.states) <= _MOST_TOLD_STATES
        self.found: Cumulants | None = None
        with suppress(NoAnswerError):
            found = cumulants_of(phases, self.region)
            self.found = (
                found if sum(sp.count_ops(value) for _, value in found.definitions) < 10 * _MOST_OPERATIONS else None
            )
        # States go by their own values where one name tells them apart.
        keys = [[phases.at(name, phase) for name in phases.names] for phase in range(len(phases.states))]
        self.order = sorted(range(len(keys)), key=keys.__getitem__)
        self.index = [",".join(map(str, own)).replace("-", "m") for own in keys]

    def _indexed(self, letter: str, phase: int) -> Label:
        index = self.index[phase]
        return Label(f"{letter}_{index.replace(',', '_')}", f"{name_tex(letter)}_{{{index.replace('m', '-')}}}")

    def coupled(self) -> Iterator[Step]:
        phases, letter = self.phases, probability(self.model).name
        text = (
            f"The rates depend only on {{}}: an internal state with {len(phases.states):,} values, which drives {{}}."
        )
        opening = Step(text, [series(phases.names), series(phases.positions)]).reason
        if not self.few:
            yield Step(*opening)
            return

        def chance(phase: int, step: Sequence[int], time: sp.Expr = TIME) -> sp.Expr:
            return Named(
                self._indexed(letter, phase), *(x - move for x, move in zip(phases.positions, step, strict=True)), time
            )

        statements, still = [], (0,) * len(phases.positions)
        for phase in self.order:
            gains = [(m.rate, chance(m.source, phases.advance(m))) for m in phases.transitions if m.target == phase]
            loss, here = sp.Add(*(m.rate for m in phases.transitions if m.source == phase)), chance(phase, still)
            left = Terms(chance(phase, still, TIME + 1), -here) if self.discrete else Partial(here, TIME)
            lost = [(sp.S.NegativeOne, Factors(loss, here))] if loss != 0 else []
            statements.append(equation(key("coupled", self.index[phase]), left, combination([*gains, *lost])))
        away = ", away from the walls," * bool(phases.walls)
        yield Step(*opening, f" With that state as an index, the master equations{away} are coupled:", *statements)

    def final_values(self) -> Iterator[Step]:
        """Of positions that stop moving, in the states in which the process ends."""
        found = []
        for x, kind in itertools.product(self.phases.positions, ("mean", "var")):
            with suppress(NoAnswerError):
                value = late_formula(self.phases, Quantity(kind, (x,)), self.region, {}).expanded()
                value = collected(value) if kind == "var" else value
                left = Average(x) if kind == "mean" else sp.Function(kind)(x)
                found += [Statement(key("final", kind, x), (left, value), relation="->")] * (
                    sp.count_ops(value) < _MOST_OPERATIONS
                )
        lead = "The positions stop moving for good. By the backward equation, from the model's own internal start,"
        yield Step(lead, *found) if found else Step("The positions stop moving for good.")

    def law(self) -> Iterator[Step]:
        if not (self.few and self.found):
            return
        run, total = LongRun.exact(self.phases, self.region), self.found.normaliser
        scale = run.scalars.of(self.found.formula(total).expanded())
        weights = [run.scalars.result(chance * scale) for chance in run.law]
        lead = "Summed over the positions, they are the equations of a finite chain, with the stationary law"
        if max(map(sp.count_ops, weights)) > _MOST_LAW_OPERATIONS:
            yield Step(
                f"{lead} that `hopdrift eval` gives as `prob(...)` at t = inf. Its formulas are too long to print."
            )
            return
        yield Step(
            lead,
            *(" below. The sum ", total, " of the numerators is written out further on.")
            if isinstance(total, Label)
            else (),
            *(
                equation(key("internal-law", self.index[p]), self._indexed("pi", p), weights[p] / total)
                for p in self.order
            ),
        )

    @cached_property
    def formulas(self) -> list[Statement]:
        """V, D, and then the sums that they name."""
        assert self.found is not None
        meanings, size, v = dict(self.found.definitions), len(self.tags), self.found.velocities
        statements = [
            equation(key("effective-drift", self.tags[i]), self.drifts[i], factored_out(meanings.get(v[i], v[i])))
            for i in range(size)
        ]
        for i, j in sorted(
            itertools.combinations_with_replacement(range(size), 2), key=lambda pair: pair[0] != pair[1]
        ):
            value = sp.factor_terms(self.found.spreading[i, j], clear=True)
            shown = Terms(value, -v[i] * v[j] / 2) if self.discrete and v[i] * v[j] != 0 else value
            statements.append(
                equation(
                    key("effective-diffusion", *dict.fromkeys((self.tags[i], self.tags[j]))),
                    self.diffusions[i, j],
                    shown,
                )
            )
        return statements + [
            equation(key("effective-sum", name), name, factored_out(value))
            for name, value in meanings.items()
            if name not in v
        ]

    @cached_property
    def values(self) -> list[Statement]:
        """V and D at the model's values."""
        moves = (move._replace(rate=move.rate.xreplace(self.model.values)) for move in self.phases.transitions)
        phases, statements = replace(self.phases, transitions=tuple(move for move in moves if move.rate != 0)), []
        for i, name in enumerate(self.phases.positions):
            for kind, label in (("velocity", self.drifts[i]), ("diffusivity", self.diffusions[i, i])):
                ball = late_ball(phases, Quantity(kind, (name,)), 128)
                statements.append(approximately(key("effective", kind, self.tags[i], "value"), label, ball))
        return statements

    def coefficients(self) -> Iterator[Step]:
        method = (
            "Weight each jump by the exponential of a counting field times its step. The top eigenvalue of the "
            "coupled equations then generates the cumulants per unit time, and its first two orders in the field "
            "follow from three coefficients of the characteristic polynomial."
        )
        fits = [sp.count_ops(one.sides[1]) < _MOST_OPERATIONS for one in self.formulas] if self.found else [False]
        lead = f"{method} They are the effective drift and diffusion"
        if all(fits):
            yield Step(f"{lead}, which are exact at long times:", *self.formulas)
        elif all(fits[: len(self.tags)]) and self.found and not self.found.definitions:
            yield Step(f"{lead}. Here only the drift is short enough to print:", *self.formulas[: len(self.tags)])
        else:
            yield Step(f"{lead}. Here their formulas are too long to print.")
        with suppress(NoAnswerError):
            yield Step("At the model's values, to ten digits,", *self.values)
        p, x, size = probability(self.model), [self.labels.make("x", tag) for tag in self.tags], len(self.tags)
        terms = [(-self.drifts[i], Partial(p, x[i])) for i in range(size)]
        pairs = itertools.combinations_with_replacement(range(size), 2)
        terms += [((1 + (i != j)) * self.diffusions[i, j], Partial(p, x[i], x[j])) for i, j in pairs]
        yield Step(
            "Over many changes of the internal state, {} may be taken as the continuous {}, whose density obeys",
            [series(self.phases.positions), series(x)],
            identity("fokker-planck", Partial(p, TIME), combination(terms)),
        )

    def consequences(self) -> Iterator[Step]:
        if not self.found:
            return
        letter, meanings = self.labels.free_letter(*"Rq"), dict(self.found.definitions)
        for i, (name, tag, v) in enumerate(zip(self.phases.positions, self.tags, self.found.velocities, strict=True)):
            if (velocity := meanings.get(v, v)) == 0:
                yield Step(name, " has no drift, whatever the rates are.")
                continue
            label = self.labels.make(letter, *[tag] * (len(self.tags) > 1))
            randomness = definition(key("randomness", tag), label, 2 * self.diffusions[i, i] / self.drifts[i])
            yield Step("The randomness of ", name, ", its variance over its mean at long times, is", randomness)
            ways = [way for way in vanishing(sp.numer(velocity), self.region) if sp.count_ops(way) < _MOST_OPERATIONS]
            stalls = [equation(key("stall", tag, k or ""), *way) for k, way in enumerate(ways)]
            loads = [equation(key("stall-value", tag), *load) for way in ways if (load := solved_for_exponent(*way))]
            if stalls:
                yield Step("It stalls exactly where" + " one of these holds" * (len(stalls) > 1), *stalls)
            if loads:
                yield Step("that is, at", *loads[:1])

    def balance(self) -> Step:
        """By Kolmogorov's criterion."""
        recurrent = LongRun(self.phases, Expressions()).recurrent
        if not any(any(move.step) for state in recurrent for move in self.phases.leaving[state]):
            return Step("The process is absorbed, and makes no jump after that.")
        if (cycles := cycles_of(self.phases, recurrent)) is None:
            return Step("Some jump has no reverse, so detailed balance cannot hold.")
        ratios = [ratio for ratio in dict.fromkeys(cycle.ratio for cycle in cycles) if not is_zero(ratio - 1)]
        if not ratios:
            where = " in the states in which the process ends" * (len(recurrent) < len(self.phases.states))
            return Step(f"Detailed balance holds{where} for all values of the parameters, so no current lasts.")
        here = "holds" if all(is_zero(ratio.xreplace(self.model.values) - 1) for ratio in ratios) else "does not hold"
        if (
            any(ratio.is_number for ratio in ratios)
            or len(ratios) > _MOST_CYCLES
            or sp.count_ops(ratios) > _MOST_OPERATIONS
        ):
            return Step(f"At the model's values detailed balance {here}, by Kolmogorov's criterion.")
        return Step(
            "Detailed balance needs the rates round each cycle to have the same product both ways (Kolmogorov). At the "
            f"model's values it {here}. It holds exactly where",
            *(equation(key("detailed-balance", k), *ratio.as_numer_denom()) for k, ratio in enumerate(ratios, 1)),
        )

    def results(self) -> Iterator[Step]:
        lead: Sentence = (
            "At long times" + ", and away from the wall," * bool(self.phases.walls) + " ",
            *series(self.phases.positions),
        )
        lead += (f" {'has' if len(self.tags) == 1 else 'have'} the exact drift and diffusion",)
        if (
            self.found
            and len(self.tags) < 3
            and all(sp.count_ops(s.sides[1]) < _MOST_HEADLINE_OPERATIONS for s in self.formulas)
        ):
            yield Step(*lead, *self.formulas)
            lead = ("At the model's values,",)
        with suppress(NoAnswerError):
            yield Step(*lead, *self.values)


def finite_time_topic(theory: Solution, phases: Phases) -> Topic:
    model, x = theory.model, phases.positions[0]
    labels = Labels(model)
    m, i, j, k, low, q, a = (labels.free_letter(*own) for own in ("mMu", "iIb", "jJc", "kKp", "lLh", "qQr", "aAd"))
    moment, other = (Label(f"{m}_{at}^({power})", f"{m}_{{{at}}}^{{({power})}}") for at, power in ((i, k), (j, low)))
    gain = Label(
        f"sum_({j}->{i}) {q} sum_{low} binomial({k}, {low}) {a}^({k}-{low})",
        rf"\sum_{{{j} \to {i}}} {q} \sum_{{{low} \leq {k}}} \binom{{{k}}}{{{low}}} {a}^{{{k}-{low}}}",
    )
    loss = Label(f"sum_({i}->{j}) {q}", rf"\sum_{{{i} \to {j}}} {q}")
    left = Total(moment, TIME) if model.clock == "continuous" else Named(Label("Delta", r"\Delta"), moment)
    walls = series([wall.written for wall in phases.blocking_walls])
    steps = [
        Step(
            *(("This section leaves out ", *walls, ", so it holds only until the process gets there. ") * bool(walls)),
            "Let {} be the mean of {}, counting only the internal state {}. Each jump has a rate {} and a step {}. The "
            "coupled equations give",
            [moment, x ** labels.make(k), *map(labels.make, (i, q, a))],
            identity("phase-moments", left, Terms(Factors(gain, other), Factors(-1, loss, moment))),
        ),
        Step(
            "No power needs a higher one, so the equations close",
            "."
            if walls
            else ": every moment is exact at every time. `hopdrift eval` solves them in closed form where "
            "square roots suffice, and otherwise by a certified matrix exponential.",
        ),
    ]
    with suppress(NoAnswerError):
        free = phases.model.outlined(walls=tuple(w for w in phases.model.walls if w not in phases.blocking_walls))
        general = theory.at(replace(theory.setting, model=free, region=allowed_region(model, phases.values)))
        if len(phases.states) == 2 and model.clock == "continuous":
            mean = general.formula(Quantity("mean", (x,))).expanded()
            late = collected(mean.xreplace(dict.fromkeys((e for e in mean.atoms(sp.exp) if e.has(TIME)), sp.S.Zero)))
            first, slope = collected(mean.xreplace({TIME: sp.S.Zero})), collected(late.diff(TIME))
            offset = collected(late - first - slope * TIME)
            decay = collected((late - mean) / offset) if offset != 0 else sp.S.One
            shown = combination([(1, first), (slope, TIME), (offset, Terms(1, -decay))])
            steps.append(
                Step(
                    "From the model's own internal start" + ", and without the wall" * bool(walls) + ",",
                    equation(key("mean", x), Average(x), shown),
                )
            )
    return Topic("phase-moments", "Moments at finite times", tuple(steps))
