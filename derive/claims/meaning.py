"""What a claim asserts, as pairs of expressions that must be equal."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import sympy as sp

from ..algebra import (
    TIME,
    Assumptions,
    Region,
    collected,
    is_zero,
    limit,
    relation,
    relation_at,
    substitute,
    taylor,
    to_text,
)
from ..continuum import Part
from ..errors import InputError, NoAnswerError
from ..model import (
    DIFFUSION,
    LINEAR_NOISE,
    Conditions,
    Quantity,
    Tally,
    Values,
    allowed_region,
    described,
    guard_symbols,
    level_symbols,
    rate_walls,
    thresholds,
)
from ..theories import Size, conditions_of, is_chain, marginal, size_of
from .calls import Calls
from .claim import DENSITY_CHECKS, Claim
from .language import LATTICE, Pending, density_symbols, pending
from .master_line import master_pairs, process_of

Pair = tuple[sp.Expr, sp.Expr]  # the right value, and the claimed one
Obligation = tuple[str, Callable[[], Pair]]  # which aspect, and how to work it out


class UnmetError(NoAnswerError):
    """A formula holds under conditions that the claim's range does not meet."""

    conditions: tuple[Any, ...] = ()


def _unmet(conditions: Sequence[Any]) -> UnmetError:
    fixed = [c.lhs for c in conditions if c.is_Relational and c.rel_op == "==" and c.lhs.is_Symbol and c.rhs.is_number]
    if sp.false in conditions:
        error = UnmetError("the formula does not hold at these values")
    elif len(fixed) == len(conditions):
        error = UnmetError(f"the boundary cases depend on {', '.join(map(str, fixed))}, which `given` must fix")
    else:
        told = " and ".join(map(described, conditions))
        error = UnmetError(f"the derived formula holds where {told}, and the claim's range is not known to lie there")
    error.conditions = tuple(c for c in conditions if c.is_Relational)
    return error


def active_symbols(claim: Claim) -> set[sp.Symbol]:
    """The symbols along which the claim differentiates, integrates or takes a limit. They get their values last."""
    unknown = density_symbols(claim.formulas)
    return {TIME, *claim.model.state, *claim.approached, *filter(None, [claim.variable]), *claim.varied, *unknown}


@dataclass(frozen=True, eq=False)
class Meaning:
    """A claim with the symbols in `values` fixed: its `given` for a proof, and a whole point for a refutation."""

    claim: Claim
    values: Values
    presumed: set[Any] = field(default_factory=set)  # by the formulas that were worked out so far

    @classmethod
    def for_proof(cls, claim: Claim) -> "Meaning":
        return cls(claim, dict(claim.given))

    @cached_property
    def _early(self) -> Values:
        active = active_symbols(self.claim)
        early = {name: value for name, value in self.values.items() if name not in active}
        # A given formula stays one in the active symbols, even at a point.
        return early | {name: substitute(formula, early) for name, formula in self.claim.given if name in early}

    def _calls(self, region: Region, given: Callable[[], Assumptions] | None = None) -> Calls:
        expanded = self.claim.series[0] if self.claim.series else None
        if expanded is not None:  # a series is taken at 0, where what is assumed of its name need not hold
            at_zero = {p: substitute(p, {expanded: sp.S.Zero}) for p in region.positive if p.has(expanded)}
            rest = Region(tuple(p for p in region.positive if p not in at_zero))
            region = rest.narrowed(
                *(p for p, value in at_zero.items() if value.is_finite is not False and rest.sign(value) in (0, 1))
            )
        place = {name: value for name, value in self.values.items() if name != expanded}
        return Calls(
            self.claim, self._early, region, place, partial(self._require, given or (lambda: self.given_range))
        )

    def _require(self, given: Callable[[], Assumptions], conditions: Conditions) -> None:
        if not conditions:
            return
        claim = self.claim
        ends = dict([*filter(None, [claim.limit]), *([(claim.series[0], sp.S.Zero)] if claim.series else [])])
        along = {call.args[2] for call in claim.calls if call.kind == "integral"}
        # What holds at single values has no derivative, and a condition at one point says nothing of a path.
        unmet = [c for c in conditions.needed if c.has(*along) or (c.has(*claim.varied) and c.rel_op == "==")]
        for c in (
            c for c in conditions.needed if c.is_Relational and c.rel_op in ("<=", ">=") and c.has(*self._turned)
        ):
            if is_zero(substitute(c.lhs - c.rhs, self.values)):
                raise NoAnswerError(f"the derived formula holds where {described(c)}, and this is on the edge of that")
        here = conditions.at({name: value for name, value in self.values.items() if name not in ends})
        for condition in here.needed:
            is_given = given().imply(condition) and not (claim.series and condition.has(claim.series[0]))
            if not (is_given or _holds_near(condition, ends, given())):
                unmet.append(condition)
        if unmet := [*dict.fromkeys(unmet), *[sp.false] * (sp.false in here.presumed)]:
            raise _unmet(list(Conditions.of(unmet).shortened()) if sp.false not in unmet else unmet)
        self.presumed.update(here.presumed)

    def require(self, conditions: Conditions) -> None:
        """Refuses unless the range meets them."""
        self._require(lambda: self.given_range, conditions)

    def _range_under(self, region: Region, assumptions: Iterable[Any]) -> Assumptions:
        """A start may lie on the region's edge. A rate is above zero, unless the claim says that it may not be."""
        written = tuple(c for c in (relation_at(c, self.values) for c in assumptions) if c.is_Relational)
        weak = sp.Tuple(*(c for c in written if c.rel_op in ("<=", ">="))).free_symbols
        model, rates = self.claim.model, (substitute(p, self.values) for p in self._model_region.positive)
        strict = Region(tuple(p for p in rates if p.free_symbols and not p.has(*model.start_symbols, *weak)))
        return Assumptions(region, (*written, *strict.conditions()), frozenset({*self.wholes, *model.start_symbols}))

    @cached_property
    def given_range(self) -> Assumptions:
        """All that is known of the symbols that have no value."""
        return self._range_under(self.final_region, self.assumptions)

    @cached_property
    def thresholds(self) -> list[sp.Expr]:
        """Where the model's behaviour may change, in the symbols that have no value."""
        margins = (
            substitute(one, self.values)
            for one in thresholds(self.claim.model, [c for c in self.claim.targets if not c.has(Tally)])
        )
        return list(dict.fromkeys(one for one in margins if one.free_symbols and not one.has(Pending)))

    def value(self, expression: sp.Expr) -> sp.Expr:
        """With its calls worked out."""
        return self._context.value(expression)

    @cached_property
    def _model_region(self) -> Region:
        model = self.claim.model
        region = allowed_region(model, self._early)
        feels_rates = self.claim.kind == "master" or self.claim.rests_on == LINEAR_NOISE
        walls = rate_walls(model, self._early) if feels_rates else ()
        heights = (substitute(wall.height(model.start_symbols) - wall.level, self._early) for wall in walls)
        return region.narrowed(*(height for height in heights if height.free_symbols))

    @cached_property
    def assumptions(self) -> list[sp.Basic]:
        """The claim's conditions, with their calls worked out."""
        plain = [condition for condition in self.claim.assume if not condition.has(Pending)]
        context = self._calls(self._model_region, lambda: self._range_under(self._at_values(self._model_region), plain))
        return [type(c)(context.value(c.lhs), context.value(c.rhs), evaluate=False) for c in self.claim.assume]

    @cached_property
    def region(self) -> Region:
        margins = [collected(c.gts - c.lts, self._model_region) for c in self.assumptions if c.rel_op != "!="]
        # On its edge an assumption leaves a derivative one side only.
        margins = [m for m in margins if not (m.has(*self._turned) and is_zero(substitute(m, self.values)))]
        margins += [(c.lhs - c.rhs) ** 2 for c in self.assumptions if c.rel_op == "!="]
        return self._model_region.narrowed(*(margin for margin in margins if margin.free_symbols))

    @cached_property
    def _turned(self) -> set[sp.Symbol]:
        """The names, but for time and place, that a derivative varies."""
        return self.claim.varied - {TIME, self.claim.variable, *self.claim.model.state}

    @cached_property
    def final_region(self) -> Region:
        """The region once every value is in."""
        return self._at_values(self.region)

    def _at_values(self, region: Region) -> Region:
        conditions = (substitute(positive, self.values) for positive in region.positive)
        return Region(tuple(dict.fromkeys(positive for positive in conditions if positive.free_symbols)))

    @cached_property
    def _context(self) -> Calls:
        return self._calls(self.region)

    @cached_property
    def _late_quantities(self) -> list[Quantity]:
        calls = sp.ordered(call for call in self.claim.formulas.atoms(Pending) if call.kind.startswith(LATTICE))
        return [Quantity(call.kind.removeprefix(LATTICE), call.args[1:], late=True) for call in calls]

    @cached_property
    def follows_states(self) -> bool:
        """Whether every call is to a theory of chains, which itself refuses the symbols that it cannot leave free."""
        late, setting = self._late_quantities, self._calls(self._model_region).setting
        return 0 < len(late) == len(self.claim.formulas.atoms(Pending)) and all(is_chain(setting, one) for one in late)

    @cached_property
    def sizes(self) -> list[Size]:
        """The symbols that its formulas take to be whole numbers, each with the least value that they cover."""
        found = (size_of(self._context.anywhere.setting, one) for one in self._late_quantities)
        return list({size.name: size for size in sorted(filter(None, found), key=lambda size: size.least)}.values())

    @cached_property
    def wholes(self) -> list[sp.Symbol]:
        """The names that are taken as whole numbers. A size is not, if the assumptions leave it no whole value."""
        claim, plain = self.claim, tuple(c for c in self.claim.assume if not c.has(Pending))

        def has_room(name: sp.Symbol) -> bool:
            return not (plain and Assumptions(relations=plain, wholes=frozenset([name])).are_contradictory)

        return sorted((n for n in claim.wholes - self.values.keys() if n in claim.needs_whole or has_room(n)), key=str)

    @cached_property
    def radicands(self) -> list[sp.Expr]:
        """What stands under the claim's roots and logarithms, and must not be negative for it to be real."""
        claim = self.claim
        nodes = sp.Tuple(claim.subject, claim.claimed).atoms(sp.Pow, sp.log)
        bound = claim.approached | {call.args[2] for call in claim.calls if call.kind == "integral"}
        bound |= {name for call in claim.calls for name in claim.model.state if call.has(name)}
        bases = {n.args[0] for n in nodes if not n.is_Pow or (n.exp.is_Rational and not n.exp.is_Integer)}
        plain = (base for base in bases if not base.has(Pending, *bound))
        return [substitute(base, self.values) for base in sp.ordered(plain)]

    def obligations(self) -> Iterator[Obligation]:
        claim = self.claim
        for name in active_symbols(claim) & (claim.model.end_symbols | claim.model.pinned):
            raise NoAnswerError(f"{name} ends a family of jumps, so no derivative, series or limit is taken in it")
        if claim.kind == "quantity":
            yield "", self._quantity
        elif claim.kind == "density" and self._is_put_behind_wall:
            yield "value", self.sides
        elif claim.kind == "density":
            whole = set(claim.checks) == set(DENSITY_CHECKS)
            # A formula for one time or one place has no derivatives to check.
            if not (whole and {TIME, claim.variable} & dict(claim.given).keys()):
                yield from ((check, partial(self._density, check)) for check in claim.checks)
            # The checks cannot see a dipole at the start.
            if whole:
                yield "value", self._density_value
        else:
            value, model = self._context.value, self._context.setting.model
            placing = level_symbols(model) | guard_symbols(model)
            self._context.require(Conditions.of(model.switches) & Conditions.fixing(placing, model.own_values))
            process = process_of(model, None if claim.gap is None else value(claim.gap))
            given = {name: self.values[name] for name, _ in claim.given if name in claim.model.state}
            subject, claimed = (substitute(value(side), given) for side in (claim.subject, claim.claimed))
            conditions = [type(c)(*(substitute(a, given) for a in c.args), evaluate=False) for c in self.assumptions]
            pairs = master_pairs(process, subject, claimed, conditions, self._early, self.values)
            yield from ((aspect, partial(self._finished, pair)) for aspect, pair in pairs)

    def sides(self) -> Pair:
        """What should have been claimed, and what was."""
        if self.claim.kind == "density":
            right = sp.S.Zero if self._is_put_behind_wall else self._marginal.proved_density(self.claim.variable)
            return self._finished((right, self._context.value(self.claim.claimed)))
        if self.claim.kind == "quantity":
            return self._quantity()
        lines: dict[str, Pair] = {}
        for aspect, work in self.obligations():
            case, _, term = aspect.partition("the term ")
            weight, (right, claimed), before = sp.Symbol(term) if term else 1, work(), lines.get(case, (0, 0))
            lines[case] = (before[0] + right * weight, before[1] + claimed * weight)
        return next((line for line in lines.values() if not is_zero(line[0] - line[1], self.final_region)), lines[case])

    def _finished(self, pair: Pair) -> Pair:
        """Put in the remaining values. At t = 0 a closed form stands for its limit."""
        if self.values.get(TIME) == 0:
            pair = (limit(pair[0], self.region, sp.S.Zero), limit(pair[1], self.region, sp.S.Zero))
        return substitute(pair[0], self.values), substitute(pair[1], self.values)

    def _quantity(self) -> Pair:
        claim = self.claim
        sides = (claim.subject, claim.claimed)
        right, claimed = map(self._context.value, _at_start(claim) if self.values.get(TIME) == 0 else sides)
        if density_symbols(right - claimed) and claim.approached & {TIME, *claim.model.state}:
            raise NoAnswerError("dP(...) is an unknown function, so it has no limit or series in t or in a variable")
        if claim.series:
            tied = {name: value for name, value in self._context.late.items() if value.has(claim.series[0])}
            right, claimed = (
                taylor(substitute(side, tied), *claim.series, self._context.region) for side in (right, claimed)
            )
        if claim.limit:
            name, target = claim.limit
            others = {other: value for other, value in self.values.items() if other != name}
            if claimed.has(name):
                if not claim.claimed.has(Pending) or claim.claimed.has(name):
                    raise InputError(f"a limit in {name} cannot hold {name}. Subtract the claimed form, and claim 0")
                claimed = self._limit(substitute(claimed, others), name, substitute(target, others))
                if claimed.is_infinite:
                    raise NoAnswerError("the claimed side diverges. Claim the limit of a ratio or of a difference")
            right = self._limit(substitute(right, others), name, substitute(target, others))
        return self._finished((right, claimed))

    def _limit(self, expression: sp.Expr, name: sp.Symbol, target: sp.Expr) -> sp.Expr:
        """Each approach that the range allows becomes a limit in time, and all must agree."""
        region, clock = self.final_region, sp.Dummy("t", real=True)
        if name == TIME and expression == sp.oo:
            return expression
        if name == TIME and target in (0, sp.oo):
            return limit(expression, region, target)
        low, high = region.box.get(name, (-sp.oo, sp.oo))
        paths = [sp.sign(target) * TIME] if target.is_infinite else []
        paths = paths or [target + side / TIME for side, edge in ((1, high), (-1, low)) if target != edge]
        rest = Region((*(p.xreplace({TIME: clock}) for p in region.positive if not p.has(name)), TIME))
        found = []
        for path in paths:
            moved = {TIME: clock, name: path}
            if not any(_ends_negative(substitute(p, moved), rest) for p in region.positive if p.has(name)):
                found.append(limit(substitute(collected(expression, region), moved), rest).xreplace({clock: TIME}))
        if not found:
            raise NoAnswerError(f"{name} cannot approach {to_text(target)} within the allowed range")
        if len(found) == 2 and found[0] != found[1] and (found[0].is_infinite or collected(found[0] - found[1]) != 0):
            raise NoAnswerError("the limits from above and from below differ. Choose a side with `assume`")
        return found[0]

    @cached_property
    def _marginal(self) -> Part:
        context = self._context
        found = marginal(context.setting, context.value(self.claim.subject))
        context.require(conditions_of(replace(context.setting, theory=DIFFUSION), Quantity("density", ())))
        return found

    @cached_property
    def _is_put_behind_wall(self) -> bool:
        """Whether `given` or `assume` puts the argument there. Otherwise the claim is about the allowed side."""
        claim, given = self.claim, dict(self.claim.given)
        if claim.variable not in given and not sp.Tuple(*claim.assume).has(claim.variable):
            return False
        general = Meaning(claim, given)
        law = general._marginal
        height = substitute((claim.variable - law.shift) / law.scale, given)
        return law.axis.reflected and general.final_region.strict_sign(collected(height)) == -1

    @cached_property
    def _is_derived_density(self) -> bool:
        """If so it has every property, since the derived one was proved to."""
        right, claimed = Meaning(self.claim, self._early).sides() if self._early != self.values else self.sides()
        return is_zero(claimed - right, self.region)

    def _density_value(self) -> Pair:
        if self._is_derived_density:
            return sp.S.Zero, sp.S.Zero
        if self._marginal.is_behind_wall(self.claim.variable, self.values):
            raise NoAnswerError("the density's argument lies behind the wall")
        return self.sides()

    def _density(self, check: str) -> Pair:
        """The claimed density is moved to the separated coordinate, whose equation and wall are known."""
        if self._is_derived_density and self.claim.checks != ("wall",):
            return sp.S.Zero, sp.S.Zero
        problem, density = self._marginal.posed(self._context.value(self.claim.claimed), self.claim.variable)
        if check == "normalised":
            return self._finished((sp.S.One, problem.normalisation(density) + 1))
        if check == "wall" and not problem.reflected:
            if self.claim.checks == ("wall",):
                raise NoAnswerError(f"{to_text(self.claim.written[0])} has no wall. See `origin_wall`")
            return sp.S.Zero, sp.S.Zero
        rules = {"equation": problem.equation, "wall": problem.wall, "start": problem.initial}
        return self._finished((sp.S.Zero, rules[check](density)))


def _holds_near(condition: Any, ends: Values, given: Assumptions) -> bool:
    """Whether an inequality holds all round the place of a limit or a series."""
    if not condition.is_Relational or condition.rel_op in ("==", "!=") or not condition.has(*ends):
        return False
    margin = condition.gts - condition.lts
    if not any(end.is_infinite for end in ends.values()):
        return given.imply(relation(substitute(margin, ends), ">"))
    far = {name: sp.sign(end) * TIME if end.is_infinite else end for name, end in ends.items()}
    return _ends_negative(-substitute(margin, far), given.region.narrowed(TIME))


def _ends_negative(margin: sp.Expr, region: Region) -> bool:
    """Whether it is provably negative for all large t."""
    with suppress(NoAnswerError):
        for power in range(4):
            if (value := limit(margin * TIME**power, region)) != 0:
                return bool(value < 0) if value.is_infinite else region.strict_sign(value) == -1
    return False


def _at_start(claim: Claim) -> Pair:
    """The sides at t = 0. In a polynomial in means of continuous functions, these need no closed form."""
    sides, calls = sp.Tuple(claim.subject, claim.claimed), claim.calls
    plain = sides.xreplace({call: sp.Dummy() for call in calls})
    poles = any(not (power.exp.is_Integer and power.exp > 0) for power in sides.atoms(sp.Pow))
    smooth = all(isinstance(f, sp.Abs | sp.Min | sp.Max) for f in sides.atoms(sp.Function)) and not poles
    if (
        smooth
        and not (sides.has(Tally) or plain.has(TIME) or claim.series or claim.limit)
        and all(call.kind == "mean" for call in calls)
    ):
        sides = sides.xreplace({call: pending("start", call.args[1]) for call in calls})
    return sides[0], sides[1]
