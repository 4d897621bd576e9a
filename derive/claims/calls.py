"""The values of the calls in a claim."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import sympy as sp

from ..algebra import (
    TIME,
    Indicator,
    Region,
    absolute,
    antiderivative,
    collected,
    derivative,
    floor,
    is_zero,
    limit,
    sign_of,
    split,
    substitute,
    summed,
    tail_integral,
    to_text,
)
from ..equations import master_equations, unbalanced
from ..errors import InputError, NoAnswerError, OtherKindError
from ..markov import Expressions, Generator
from ..model import (
    BULK_KINDS,
    EXACT,
    KINDS,
    Conditions,
    Need,
    Phases,
    Quantity,
    Setting,
    Tally,
    Values,
    finite_part,
    linear_form,
    walls_ahead,
)
from ..theories import closed_form, conditions_of, late_value, theory_name
from .claim import Claim
from .language import LATTICE, MAY_BE_INFINITE, Pending, density_symbols, derivative_of_density
from .master_line import process_of

# A theory takes functions of the state alone, so a t inside a call reaches it as this constant.
_FROZEN = sp.Dummy("t", real=True)
_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh)
_LOCAL_KINDS = (*BULK_KINDS, "diff", "linear", "P", "jacobian", "rate")  # the others range over states, or a path


class Calls:
    """Works out calls with the symbols in `known` fixed, in a region. `place` says where guards are read."""

    def __init__(
        self, claim: Claim, known: Values, region: Region, place: Values, require: Callable[[Conditions], None]
    ) -> None:
        self.require = require  # it refuses a formula whose conditions the claim does not meet
        self.claim, self.model, self.known, self.region, self.place = claim, claim.model, known, region, place
        self.late = {name: substitute(formula, known) for name, formula in claim.given if name not in known}
        self._done: dict[sp.Expr, sp.Expr] = dict(known)

    @cached_property
    def setting(self) -> Setting:
        claim, model = self.claim, self.model
        long_times = claim.limit == (TIME, sp.oo) and not claim.varied and not claim.series
        # A family that is written out at one point must not bring another theory than its sum does.
        theory = claim.theory or (EXACT if claim.model.families else None)
        region = self.region
        if model.is_timed and self._ranges_over_time:  # what is assumed of t must not choose a side of a switch
            region = Region(tuple(p for p in region.positive if p == TIME or not p.has(TIME)))
        return Setting(model, claim.walls, tuple(self.known.items()), region, theory=theory, long_times=long_times)

    @property
    def _ranges_over_time(self) -> bool:
        """Whether the claim may look at other times than its own."""
        claim, kinds = self.claim, ("start", "integral", LATTICE)
        calls = sp.Tuple(claim.formulas, *claim.assume).atoms(Pending)
        return bool(claim.limit or claim.series) or any(call.kind.startswith(kinds) for call in calls)

    def value(self, expression: sp.Expr) -> sp.Expr:
        try:
            return self._without_abs(self._resolved(expression))
        except (TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"a value in the claim is not real: {error}") from None

    def _resolved(self, expression: sp.Expr) -> sp.Expr:
        for call in _outermost_calls(expression):
            if call not in self._done:
                scope = (
                    self
                    if call.kind in _LOCAL_KINDS
                    else self._along_path
                    if call.kind == "integral"
                    else self.anywhere
                )
                self._done[call] = scope._call(call.kind, tuple(map(scope.value, call.args[1:])))
        return substitute(expression, self._done)

    @cached_property
    def anywhere(self) -> "Calls":
        """An average runs over all states, whatever is given or assumed of the variables outside it."""
        positive = tuple(p for p in self.region.positive if not p.has(*self.model.state))
        if positive == self.region.positive:
            return self._along_path
        return Calls(self.claim, self.known, Region(positive), {}, self.require)

    @cached_property
    def _along_path(self) -> "Calls":
        has_guards = any(jump.guards for jump in self.model.entries)
        return Calls(self.claim, self.known, self.region, {}, self.require) if self.place and has_guards else self

    def _without_abs(self, expression: sp.Expr) -> sp.Expr:
        """abs has no derivative that can be compared, so it goes wherever the sign inside is known."""
        signs = {node: self.region.sign(node.args[0]) for node in expression.atoms(sp.Abs)}
        known = {node: sign * self._without_abs(node.args[0]) for node, sign in signs.items() if sign}
        return substitute(expression, known)

    def _call(self, kind: str, arguments: tuple[sp.Expr, ...]) -> sp.Expr:
        if sp.Tuple(*arguments).has(sp.zoo, sp.nan):  # a derivative would take it for a constant
            return sp.nan
        if kind != "diff" and density_symbols(sp.Tuple(*arguments)):
            raise NoAnswerError(f"dP(...) is an unknown function, so it cannot stand inside {kind.split()[0]}(...)")
        if kind.startswith(LATTICE):
            quantity = Quantity(kind.removeprefix(LATTICE), arguments)
            if (value := self._late(quantity)).is_infinite and not (
                quantity.kind in MAY_BE_INFINITE and self._is_one_call
            ):
                raise NoAnswerError(f'lattice({quantity.kind}) diverges. Claim that with limit = {{ t = "inf" }}')
            return value
        if kind in BULK_KINDS:
            # A bulk coefficient may mark out the range of a claim in any theory.
            value = self._in_time(Quantity(kind, arguments), replace(self.setting, theory=None))
            return substitute(value, {one: sp.Integer(self._holds(one.args[0])) for one in value.atoms(Indicator)})
        if kind in KINDS:
            quantity = Quantity(kind, arguments)
            value, theory = self._in_time(quantity, self.setting), theory_name(self.setting, quantity)
            if theory != EXACT and self.claim.rests_on == EXACT:
                raise NoAnswerError(f'here only an approximation gives {kind}. Ask for it with theory = "{theory}"')
            if not self._is_one_call and value.has(sp.oo, -sp.oo, sp.zoo) and value.is_infinite:
                raise NoAnswerError(f"{kind} diverges, and it is not known how fast")
            return value
        return substitute(getattr(self, f"_{kind}")(*arguments), self.known)

    @property
    def _is_one_call(self) -> bool:
        return isinstance(self.claim.subject, Pending) and len(self.claim.calls) == 1

    def _in_time(self, quantity: Quantity, setting: Setting) -> sp.Expr:
        """The closed form. A rate of change counts that of a t in its argument too."""
        if not sp.Tuple(*quantity.arguments).has(TIME):
            self.require_formula(setting, quantity)
            return substitute(closed_form(setting, quantity).expanded(), self.known)
        if KINDS[quantity.kind].is_timeless and sp.Tuple(*quantity.arguments[:-1] or quantity.arguments).has(TIME):
            raise InputError(f"{quantity.kind} is about all times, so only its last argument, a value, may hold t")
        if rate_of := KINDS[quantity.kind].rate_of:
            kind, divisor = rate_of
            whole = self._in_time(replace(quantity, kind=kind), setting)
            return self._change(whole, theory_name(setting, quantity) == EXACT) / divisor
        if quantity.need in Need.MOMENTS | Need.CUMULANTS:
            parts = {part: sp.Dummy(real=True) for a in quantity.arguments for part in self._functions_of_time(a)}
            return substitute(self._in_time(quantity.at(parts), setting), {name: part for part, name in parts.items()})
        region = setting.region.narrowed(*(p.xreplace({TIME: _FROZEN}) for p in setting.region.positive))
        frozen = self._in_time(quantity.at({TIME: _FROZEN}), replace(setting, region=region))
        own_motion = quantity.arguments[0].diff(TIME) if quantity.kind == "drift" else 0
        return substitute(frozen, {_FROZEN: TIME}) + own_motion

    def require_formula(self, setting: Setting, quantity: Quantity) -> None:
        try:
            conditions = conditions_of(setting, quantity)
        except NoAnswerError:
            closed_form(setting, quantity)  # words the refusal
            raise
        self.require(conditions)

    def _late_value(self, quantity: Quantity) -> sp.Expr:
        self.require(conditions_of(self.setting, replace(quantity, late=True)))
        return late_value(self.setting, quantity)

    def _functions_of_time(self, node: sp.Expr) -> list[sp.Expr]:
        """The largest parts that hold t and no variable. To an average they are constants."""
        if not node.has(*self.model.state, Tally):
            return [node] if node.has(TIME) else []
        return [part for argument in node.args for part in self._functions_of_time(argument)]

    def _change(self, expression: sp.Expr, on_lattice: bool) -> sp.Expr:
        if on_lattice and self.model.clock == "discrete":
            return substitute(expression, {TIME: TIME + 1}) - expression
        return derivative(expression, TIME)

    def _late(self, quantity: Quantity) -> sp.Expr:
        if not sp.Tuple(*quantity.arguments).has(TIME):
            return self._late_value(quantity)
        if quantity.kind in ("velocity", "diffusivity", "var", "std"):
            # A moving origin adds its own velocity, and nothing to the spread.
            origin, rest = sp.expand(quantity.arguments[0]).as_independent(
                *self.model.state, *quantity.tallies, as_Add=True
            )
            if not rest.has(TIME):
                own = limit(self._change(origin, on_lattice=True), self.region) if quantity.kind == "velocity" else 0
                return self._late_value(replace(quantity, arguments=(rest,))) + own
        return limit(self._in_time(quantity, replace(self.setting, theory=EXACT)), self.region)

    def _P(self, *state: sp.Expr) -> sp.Expr:
        return sp.Function("P")(*map(sp.expand, state))

    def _linear(self, expression: sp.Expr) -> sp.Expr:
        if linear_form(expression, self.model.state) is None:
            raise InputError(f"a coordinate must be linear in the variables, and {to_text(expression)} is not")
        return expression

    def _start(self, expression: sp.Expr) -> sp.Expr:
        start = dict(zip(self.model.state, self.model.start_symbols, strict=True))
        return substitute(limit(expression, self.region, sp.S.Zero) if expression.has(TIME) else expression, start)

    def _jacobian(self, *coordinates: sp.Expr) -> sp.Expr:
        return absolute(
            collected(sp.Matrix(coordinates).jacobian(self.model.state).det(method="berkowitz"), self.region)
        )

    def _rate(self, *step: sp.Expr) -> sp.Expr:
        if self._ranges_over_time:
            for guard in (guard for jump in self.model.entries for guard in jump.guards if guard.has(TIME)):
                raise NoAnswerError(f"rate(...) reads {to_text(guard)} at one time, and this claim ranges over others")
        return sp.Add(
            *(jump.rate for jump in self.model.jumps if jump.step == step and all(map(self._holds, jump.guards)))
        )

    def _holds(self, guard: Any) -> bool:
        """Whether a guard holds at the claim's state, or at all the states that it assumes."""
        if not guard.is_Relational:
            return bool(guard)
        margin = sp.expand(substitute(substitute(guard.lhs - guard.rhs, self.known), self.place))
        signs = {-1, 0, 1}
        if (margin.is_number and (sign := sign_of(margin)) is not None) or (sign := self.region.strict_sign(margin)):
            signs = {sign}
        elif (form := linear_form(margin, self.model.state)) and all(n.is_Integer for n in (*form[0], form[1])):
            # A whole number above -1 is not negative.
            signs -= {-side for side in (1, -1) if self.region.strict_sign(side * margin + 1) == 1}
        if len(outcomes := {bool(guard.func(sign, 0)) for sign in signs}) > 1:
            raise NoAnswerError(f"the rate depends on whether {to_text(guard)}. Settle that with `given` or `assume`")
        return outcomes.pop()

    def _mgf(self, expression: sp.Expr) -> sp.Expr:
        """E exp(A(t) - A(0)) without the open walls: the Fourier transform, at an imaginary wave number."""
        if not self.model.constant_rates:
            raise NoAnswerError("mgf needs constant rates")
        weights = sp.Matrix([self._linear(expression)]).jacobian(self.model.state)
        moved = substitute(expression, dict(zip(self.model.state, self.model.start_symbols, strict=True)))
        frame, discrete = sp.exp(moved - self._start(expression)), self.model.clock == "discrete"
        if (phases := bounded_phases(self.setting)) is None:
            growth = sp.Add(*(jump.rate * (sp.exp(weights.dot(jump.step)) - 1) for jump in self.model.jumps))
            return frame * ((1 + growth) ** TIME if discrete else sp.exp(TIME * growth))
        if weights.has(TIME):
            raise NoAnswerError("with an internal state, mgf takes no t in front of a variable")
        self.require(Conditions.fixing(phases.shaping, phases.values))
        chain = Generator.of(phases, Expressions())
        tilted = chain.propagate(
            [{(0,) * len(phases.positions): sp.S.One}] * chain.size,
            (),
            lambda edge: sp.exp(weights.dot(edge.jump and edge.jump.step)),
        )
        return frame * tilted.formula(discrete, self.region)

    def _leak(self, expression: sp.Expr) -> sp.Expr:
        """The rates whose gain and loss terms fail to cancel in the master equations of a gap, or of the model."""
        self.require(self.setting.structure.layout(by_site=False))
        process = process_of(self.setting.model, expression if expression.has(*self.model.state) else None)
        return sp.Add(*(jump.rate for jump in unbalanced(process, master_equations(process))))

    def _diff(self, expression: sp.Expr, *names: sp.Symbol) -> sp.Expr:
        for name in names:
            self._require_smooth(expression, name)
            # A name that gets its formula last still varies as that formula does.
            slopes = {name: sp.S.One} | {
                other: formula.diff(name) for other, formula in self.late.items() if formula.has(name)
            }
            expression = sp.Add(*(slope * self._partial(expression, along) for along, slope in slopes.items()))
        return expression

    def _require_smooth(self, expression: sp.Expr, name: sp.Symbol) -> None:
        """SymPy gives a kink the mean of its two slopes, and a step the slope 0."""
        moving = (name, *(other for other, formula in self.late.items() if formula.has(name)))
        kinks = [node.args[0] for node in expression.atoms(sp.Abs, sp.sign)]
        kinks += [a - b for node in expression.atoms(sp.Max, sp.Min) for a, b in combinations(node.args, 2)]
        kinks += [side.lhs - side.rhs for node in expression.atoms(Indicator) for side in node.atoms(sp.Rel)]
        kinks += [sp.sin(sp.pi * node.args[0]) for node in expression.atoms(floor, sp.floor)]
        for kink in (kink for kink in kinks if kink.has(*moving)):
            if is_zero(substitute(substitute(kink, self.late), self.place)):
                raise NoAnswerError(f"what is differentiated may have a kink or a step in {name} here")

    def _partial(self, expression: sp.Expr, name: sp.Symbol) -> sp.Expr:
        inner = (
            derivative(expression, dP) * self._density_slope(axes, name)
            for dP, axes in density_symbols(expression).items()
        )
        return sp.Add(derivative(expression, name), *inner)

    def _density_slope(self, axes: list[str], name: sp.Symbol) -> sp.Expr:
        """The derivative of dP(*axes). In time it is what the Fokker-Planck equation says."""
        model = self.model
        used = {axis for own in density_symbols(self.claim.formulas).values() for axis in own}
        if not used <= set(model.variables) or not (name in model.state or (name == TIME and model.constant_rates)):
            raise NoAnswerError(
                "dP(...) can be differentiated only along the model's variables, or along t where rates are constant, "
                "in a claim whose coordinates are those variables"
            )
        if name != TIME:
            return derivative_of_density(*axes, name.name)
        spreading = (
            self._call("diffusion", (a, b)) * derivative_of_density(*axes, a.name, b.name)
            for a in model.state
            for b in model.state
        )
        return sp.Add(
            *spreading, *(-self._call("drift", (a,)) * derivative_of_density(*axes, a.name) for a in model.state)
        )

    def _integral(self, expression: sp.Expr, name: sp.Symbol, lower: sp.Expr, upper: sp.Expr | None = None) -> sp.Expr:
        tied = {other: formula for other, formula in self.late.items() if formula.has(name)}
        if tied.keys() & self.claim.varied:
            raise NoAnswerError(f"a name that is given in terms of {name} cannot be varied too")
        expression = substitute(expression, tied)
        # What was assumed of the name has shaped the integrand, so it must hold all along the path.
        positive = [substitute(p, tied) for p in self.region.positive]
        path = Region((*(p for p in positive if not p.has(name)), name - lower))
        rises = upper is None or self.region.sign(upper - lower) in (0, 1)
        if any(p.has(name) and not (rises and path.sign(p) == 1) for p in positive):
            raise NoAnswerError(f"the integral may leave the range allowed for {name}. Integrate over another name")
        if upper is not None and (found := self._primitive(expression, name)) is not None:
            return substitute(found, {name: upper}) - substitute(found, {name: lower})
        edge, integrand = sp.Dummy("lower"), split(expression, name, self.region)
        total = summed(tail_integral(integrand, name, edge, self.region))
        for basis, factor in integrand.items():
            # Where a term stops decaying, it may vanish too, and its integral then jumps.
            shape = basis.argument if basis.argument != 0 else basis.exponent
            decay = next((c for c in (collected(shape.diff(name, n), self.region) for n in (2, 1)) if c != 0), sp.S.One)
            if not (self.region.never_zero(decay) or path.never_zero(factor)):
                raise NoAnswerError(f"the integral may differ where {to_text(decay)} is zero")
        return substitute(total, {edge: lower}) - (0 if upper is None else substitute(total, {edge: upper}))

    def _primitive(self, expression: sp.Expr, name: sp.Symbol) -> sp.Expr | None:
        """Of powers, exponentials and waves, which have no pole or cut that the path could cross."""
        if any(one.base.has(name) and not (one.exp.is_Integer and one.exp > 0) for one in expression.atoms(sp.Pow)):
            return None
        if any(one.has(name) and not isinstance(one, _ENTIRE) for one in expression.atoms(sp.Function)):
            return None
        swapped = {TIME: name, name: TIME}
        with suppress(NoAnswerError):
            return antiderivative(expression.xreplace(swapped), Region()).xreplace(swapped)
        return None


def bounded_phases(setting: Setting) -> Phases | None:
    """The internal state that walls keep within bounds, if there is one."""
    model, reach = setting.model, setting.structure.reach
    blocking = walls_ahead(model.walls, model.jumps)
    if not (bounds := {wall for wall in blocking if reach.is_bounded(wall.normal)}):
        return None
    with suppress(OtherKindError):
        if bounds.isdisjoint((phases := finite_part(model, setting.fixed, walls=False)).walls):
            return phases
    raise NoAnswerError("mgf keeps the bounds of an internal state, and needs each written as a <= s <= b")


def _outermost_calls(node: sp.Basic) -> list[Pending]:
    found, seen, waiting = [], set(), [node]
    while waiting:
        if (part := waiting.pop()) not in seen:
            seen.add(part)
            if isinstance(part, Pending):
                found.append(part)
            else:
                waiting += part.args
    return found
