"""A whole law, told under its usual name."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from ...algebra import TIME, Indicator, Repeated, TermRatio, substitute, with_plain_indices
from ...errors import OtherKindError
from ...language import Factors, Named, Ratio
from ...laws import States
from ...telling import Labels, Sentence, Statement, Step, Topic, equalities, equation, key, oriented, probability
from ..interface import restricted, without_start
from .first_order import Z
from .guess import shortened
from .proved import ProvedLaw

_MOST_OPERATIONS, _MOST_IN_HEADLINE, _MOST_CASES = 250, 70, 4
_FAMILIES = {(0, 0): "geometric", (0, 1): "Poisson", (1, 1): "negative binomial"}


def _family(value: sp.Expr, x: sp.Symbol, states: States) -> str:
    """A law of one count is named by the ratio of its neighbouring terms."""
    parts = TermRatio.of(value, x)
    name = (
        ""
        if parts.others or parts.polynomial != 1 or not parts.is_exact
        else _FAMILIES.get((len(parts.upper), len(parts.lower)), "")
    )
    is_binomial = name == "negative binomial" and all(cell.sign(parts.upper[0], False) == -1 for cell in states.cells)
    return "binomial" if is_binomial else name


def _name(found: ProvedLaw, values: list[sp.Expr]) -> str:
    support, state = found.law.support, found.law.process.state
    names = [_family(value, state[0], support) for value in values]
    if found.guess.name or not all(names):
        return found.guess.name
    if len(state) > 1:
        return f"{names[0]} in each phase" if len({*names}) == 1 and names[0] != "geometric" and names[1:] else ""
    if len(names) > 1:
        return "Erlang's, a Poisson law with a geometric tail" if sorted(names) == ["Poisson", "geometric"] else ""
    return "truncated " * (support.is_finite and names[0] != "binomial") + names[0]


def _cases(found: ProvedLaw) -> list[tuple[tuple[sp.Basic, ...], sp.Expr]]:
    """Each formula without its constant, with the states at which it holds."""
    law = found.law
    if not found.lacks_constant:  # its sums are left as they were guessed
        marks = [factor for factor in sp.Mul.make_args(law.factors[1]) if isinstance(factor, Indicator)]
        return [
            (
                tuple(mark.args[0] for mark in marks if mark.args[0].is_Relational),
                substitute(law.factors[1], dict.fromkeys(marks, sp.S.One)),
            )
        ]
    own = [(part.condition(law.base), value) for part, value in law.support.cases(law.factors[1]) if value != 0]
    return [(tuple(sp.ordered(set(sp.And.make_args(where)) - {sp.true})), value) for where, value in own]


def _statements(found: ProvedLaw, cases: list[tuple[tuple[sp.Basic, ...], sp.Expr]]) -> Iterator[Statement]:
    law, model = found.law, found.law.process.setting.model
    labels, name = Labels(model), "whole-law" if found.is_stationary else "law-in-time"
    letter, state, region = probability(model), law.process.state, law.outer.region
    left = sp.Function(letter.name)(*state) if found.is_stationary else Named(letter, *state, TIME)
    mass = shortened(law.mass, region) if found.lacks_constant else 1 / law.factors[0]
    constant = sp.factor(1 / mass)
    is_long = (
        found.lacks_constant
        and constant != 1
        and (len(cases) > 1 or constant.has(Repeated) or sp.count_ops(constant) > 20)
    )
    norm = labels.fresh("Z", "C", "N")
    for number, (where, value) in enumerate(cases, 1):
        right = oriented(with_plain_indices(value if is_long else value * constant, model.names), region)
        right = Factors(Ratio(sp.S.One, norm), right) if is_long else right
        yield equation(key(name, *[number] * (len(cases) > 1)), left, right, when=where)
    if is_long:
        yield equation(
            key(name, "mass"),
            norm,
            with_plain_indices(mass, model.names),
        )


def law_topic(found: ProvedLaw) -> Topic:
    process, guess = found.law.process, found.guess
    model = process.setting.model
    cases = _cases(found)
    if len(cases) > _MOST_CASES or (size := sum(sp.count_ops(value) for _, value in cases)) > _MOST_OPERATIONS:
        raise OtherKindError("its law is too long to read")
    name = _name(found, [value for _, value in cases])
    moved = {x: meaning for x, meaning in zip(process.state, process.meanings, strict=True) if x != meaning}
    names = {x: Labels(model).make("y", x.name) for x in moved}
    statements = [
        replace(
            s,
            sides=tuple(substitute(sp.Tuple(*s.sides), names)),
            conditions=tuple(c.xreplace(names) for c in s.conditions),
        )
        for s in _statements(found, cases)
    ]
    where: Sentence = (", in ", *equalities({names[x]: moved[x] for x in moved}), ",") if moved else ()
    start = {name: model.own_values[name] for name in model.start_symbols if name in process.setting.known}
    since: Sentence = ("From ", *equalities(start)) if start else ("With an index 0 for the start",)
    subject: Sentence = ("The stationary law", *where) if found.is_stationary else (*since, ", the law in time", *where)
    result = Step(*subject, f" is {name}:" if name else " is", *statements)
    steps = [result]
    if guess.generating:
        z, g = (Labels(model).fresh(*letters) for letters in ("zuw", "GFH"))
        function = equation(
            "generating-function",
            Named(g, z, *[TIME] * (not found.is_stationary)),
            substitute(guess.generating.expr, {Z: z}),
        )
        steps.insert(0, Step("By its equation of first order, the mean of {} is", [z ** process.state[0]], function))
    proof = (
        "It is positive and summable, jumps link its states, and nothing explodes: each start among them leads to it."
        if found.lacks_constant
        else "Its Taylor series holds the moments, which settle, so there is no other."
        if found.is_stationary
        else "It has the right start and is analytic in time, as the law is, so there is no other."
    )
    steps.append(
        Step(f"This was guessed from {guess.method}, and proved by substitution, boundary cases included. {proof}")
    )
    title = "The whole law at long times" if found.is_stationary else "The whole law in time"
    topic = Topic(
        "whole-law" if found.is_stationary else "law-in-time",
        title,
        tuple(steps),
        (result,) * (size < _MOST_IN_HEADLINE),
    )
    conditions = without_start(found.conditions, model) if found.is_stationary else found.conditions
    return restricted(topic, conditions, model.start_symbols)
