"""What a claim asserts, as pairs of expressions that must be equal."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import sympy as sp

from ..algebra import (
    TIME,
    Region,
    absolute,
    collected,
    is_zero,
    limit,
    split,
    substitute,
    summed,
    tail_integral,
    to_text,
)
from ..equations import master_equations, unbalanced
from ..errors import InputError, NoAnswerError
from ..model import BULK_KINDS, SIGNATURES, Quantity, Values, allowed_region, linear_form
from ..theories import Marginal, Setting, closed_form, late_value, marginal
from .claim import DENSITY_CHECKS, Claim
from .language import LATTICE, Pending, resolve
from .master_line import master_pairs, process_of

Pair = tuple[sp.Expr, sp.Expr]  # the right value, and the claimed one
Obligation = tuple[str, Callable[[], Pair]]  # which aspect, and how to work it out


def active_symbols(claim: Claim) -> set[sp.Symbol]:
    """The symbols along which the claim differentiates, integrates or takes a limit. They get their values last."""
    active = {
        TIME,
        *claim.model.state,
        *(pair[0] for pair in (claim.limit, claim.series) if pair),
        *filter(None, [claim.variable]),
    }
    for call in sp.Tuple(claim.subject, claim.claimed, *claim.assume).atoms(Pending):
        active |= set(call.args[2:] if call.kind == "diff" else call.args[2:3] if call.kind == "integral" else ())
    return active


@dataclass(frozen=True, eq=False)
class Meaning:
    """A claim with the symbols in `values` fixed: its `given` for a proof, and a whole point for a refutation."""

    claim: Claim
    values: Values

    @cached_property
    def _early(self) -> Values:
        active = active_symbols(self.claim)
        return {name: value for name, value in self.values.items() if name not in active}

    @cached_property
    def _model_region(self) -> Region:
        return allowed_region(self.claim.model, self._early)

    @cached_property
    def assumptions(self) -> list[sp.Basic]:
        """The claim's conditions, with their calls worked out."""
        context = _Context(self.claim, self._early, self._model_region)
        return [type(c)(context.value(c.lhs), context.value(c.rhs), evaluate=False) for c in self.claim.assume]

    @cached_property
    def region(self) -> Region:
        margins = [collected(c.gts - c.lts, self._model_region) for c in self.assumptions if c.rel_op != "!="]
        margins += [(c.lhs - c.rhs) ** 2 for c in self.assumptions if c.rel_op == "!="]
        return self._model_region.narrowed(*(margin for margin in margins if margin.free_symbols))

    @cached_property
    def final_region(self) -> Region:
        """The region once every value is in."""
        conditions = (substitute(positive, self.values) for positive in self.region.positive)
        return Region(tuple(dict.fromkeys(positive for positive in conditions if positive.free_symbols)))

    @cached_property
    def _context(self) -> "_Context":
        return _Context(self.claim, self._early, self.region)

    def obligations(self) -> Iterator[Obligation]:
        claim = self.claim
        if claim.kind == "quantity":
            yield "", self._quantity
        elif claim.kind == "density":
            whole = set(claim.checks) == set(DENSITY_CHECKS)
            # A formula for one time or one place has no derivatives to check.
            if not (whole and {TIME, claim.variable} & dict(claim.given).keys()):
                yield from ((check, partial(self._density, check)) for check in claim.checks)
            # The checks cannot see a dipole at the start.
            if whole:
                yield "value", self._density_value
        else:
            value = self._context.value
            process = process_of(self._context.setting.model, None if claim.gap is None else value(claim.gap))
            given = {name: self.values[name] for name, _ in claim.given if name in claim.model.state}
            subject, claimed = (substitute(value(side), given) for side in (claim.subject, claim.claimed))
            conditions = [type(c)(*(substitute(a, given) for a in c.args), evaluate=False) for c in self.assumptions]
            pairs = master_pairs(process, subject, claimed, conditions, self._early, self.values)
            yield from ((aspect, partial(self._finished, pair)) for aspect, pair in pairs)

    def sides(self) -> Pair:
        """What should have been claimed, and what was."""
        if self.claim.kind == "density":
            right = self._marginal.proved_density(self.claim.variable)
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
        right, claimed = self._context.value(claim.subject), self._context.value(claim.claimed)
        if claim.series:
            right, claimed = (_taylor(side, *claim.series) for side in (right, claimed))
        if claim.limit:
            name, target = claim.limit
            if claimed.has(name):
                raise InputError(f"a limit in {name} cannot hold {name}. Subtract the claimed form, and claim 0")
            others = {other: value for other, value in self.values.items() if other != name}
            right = self._limit(substitute(right, others), name, substitute(target, others))
        return self._finished((right, claimed))

    def _limit(self, expression: sp.Expr, name: sp.Symbol, target: sp.Expr) -> sp.Expr:
        """Each approach that the range allows becomes a limit in time, and all must agree."""
        region, clock = self.final_region, sp.Dummy("t", real=True)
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
    def _marginal(self) -> Marginal:
        return marginal(self._context.setting, self._context.value(self.claim.subject))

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


def _ends_negative(margin: sp.Expr, region: Region) -> bool:
    """Whether it is provably negative for all large t."""
    with suppress(NoAnswerError):
        for power in range(4):
            if (value := limit(margin * TIME**power, region)) != 0:
                return bool(value < 0) if value.is_infinite else region.strict_sign(value) == -1
    return False


def _taylor(expression: sp.Expr, name: sp.Symbol, order: int) -> sp.Expr:
    for node in expression.atoms(sp.Abs, sp.Min, sp.Max) if order else ():
        branches = [substitute(part, {name: sp.S.Zero}) for part in (*node.args, *[sp.S.Zero] * (len(node.args) == 1))]
        if node.has(name) and any(is_zero(a - b) for a, b in combinations(branches, 2)):
            raise NoAnswerError(f"{to_text(node)} has a kink at {name} = 0, so it has no Taylor series")
    total = sp.S.Zero
    for power in range(order + 1):
        total += substitute(expression, {name: sp.S.Zero}) * name**power / sp.factorial(power)
        expression = expression.diff(name) if power < order else expression
    return total


class _Context:
    """Gives the calls of a claim their values."""

    def __init__(self, claim: Claim, known: Values, region: Region) -> None:
        numbers = {name: value for name, value in known.items() if value.is_number}
        self.model, self.known, self.region = claim.model, known, region
        self.setting = Setting(
            claim.model.supposing(numbers), claim.walls, tuple(known.items()), region, theory=claim.theory
        )
        self._done: dict[sp.Expr, sp.Expr] = dict(known)

    def value(self, expression: sp.Expr) -> sp.Expr:
        return self._without_abs(resolve(expression, self._call, self._done))

    def _without_abs(self, expression: sp.Expr) -> sp.Expr:
        """abs has no derivative that can be compared, so it goes wherever the sign inside is known."""
        signs = {node: self.region.sign(node.args[0]) for node in expression.atoms(sp.Abs)}
        known = {node: sign * self._without_abs(node.args[0]) for node, sign in signs.items() if sign}
        return substitute(expression, known)

    def _call(self, kind: str, arguments: tuple[sp.Expr, ...]) -> sp.Expr:
        arguments = tuple(map(self._without_abs, arguments))
        if kind.startswith(LATTICE):
            quantity = Quantity(kind.removeprefix(LATTICE), arguments)
            if (value := late_value(self.setting, quantity)).is_infinite:
                raise NoAnswerError(f'lattice({quantity.kind}) diverges. Claim that with limit = {{ t = "inf" }}')
            return value
        if kind in SIGNATURES:
            # A bulk coefficient may mark out the range of a claim in any theory.
            setting = replace(self.setting, theory=None) if kind in BULK_KINDS else self.setting
            return substitute(closed_form(setting, Quantity(kind, arguments)).expanded(), self.known)
        return substitute(getattr(self, f"_{kind}")(*arguments), self.known)

    def _P(self, *state: sp.Expr) -> sp.Expr:
        return sp.Function("P")(*map(sp.expand, state))

    def _linear(self, expression: sp.Expr) -> sp.Expr:
        if linear_form(expression, self.model.state) is None:
            raise InputError(f"a coordinate must be linear in the variables, and {to_text(expression)} is not")
        return expression

    def _start(self, expression: sp.Expr) -> sp.Expr:
        return substitute(expression, dict(zip(self.model.state, self.model.start_symbols, strict=True)))

    def _jacobian(self, *coordinates: sp.Expr) -> sp.Expr:
        return absolute(
            collected(sp.Matrix(coordinates).jacobian(self.model.state).det(method="berkowitz"), self.region)
        )

    def _rate(self, *step: sp.Expr) -> sp.Expr:
        return sp.Add(*(jump.rate for jump in self.model.jumps if jump.step == step))

    def _mgf(self, expression: sp.Expr) -> sp.Expr:
        """E exp(A(t) - A(0)) on the lattice without walls: the Fourier transform, at an imaginary wave number."""
        if not self.model.constant_rates:
            raise NoAnswerError("mgf needs constant rates")
        weights = sp.Matrix([self._linear(expression)]).jacobian(self.model.state)
        growth = sp.Add(*(jump.rate * (sp.exp(weights.dot(jump.step)) - 1) for jump in self.model.jumps))
        return (1 + growth) ** TIME if self.model.clock == "discrete" else sp.exp(TIME * growth)

    def _leak(self, expression: sp.Expr) -> sp.Expr:
        """The rates whose gain and loss terms fail to cancel in the master equations of a gap, or of the model."""
        process = process_of(self.setting.model, expression if expression.has(*self.model.state) else None)
        return sp.Add(*(jump.rate for jump in unbalanced(process, master_equations(process))))

    def _diff(self, expression: sp.Expr, *names: sp.Symbol) -> sp.Expr:
        return expression.diff(*names)

    def _integral(self, expression: sp.Expr, name: sp.Symbol, lower: sp.Expr) -> sp.Expr:
        # What was assumed of the name has shaped the integrand, so it must hold all along the path.
        path = Region((*(p for p in self.region.positive if not p.has(name)), name - lower))
        if any(p.has(name) and path.sign(p) != 1 for p in self.region.positive):
            raise NoAnswerError(f"the integral may leave the range allowed for {name}. Integrate over another name")
        edge = sp.Dummy("lower")
        total = summed(tail_integral(split(expression, name, self.region), name, edge, self.region))
        return substitute(total, {edge: lower})
