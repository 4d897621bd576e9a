"""The generated part of a model's function: its formula, and the margins that its inputs must leave."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from hopdrift._derive.algebra import TIME, Formula, substitute, to_text
from hopdrift._derive.continuum import Axis
from hopdrift._derive.equations import coefficients
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Model, Quantity, Setting, Values, guards_as_walls, linear_form
from hopdrift._derive.theories import reflected_axes

from ..generality import closed_margins, positive_totals
from . import estimate, implicit, runtime, series
from .printing import call, function_source
from .regimes import HIGHEST_ORDER, HIGHEST_RESPONSE, Kernel, kernel_source

_EITHER = """def _formula(*inputs):
    return sharper(_first_form(*inputs), lambda: _second_form(*inputs))
"""


def defaults(model: Model) -> Values:
    """Every input of a model's function, with the model's own value."""
    return Setting.at_values(model).known


def loaded(source: str) -> dict[str, Any]:
    """The names that generated text defines, run beside the helpers that an exported module would hold."""
    scope = {**vars(estimate), **vars(runtime), **vars(series), **vars(implicit)}
    exec(compile(source, "<hopdrift float64>", "exec"), scope)
    return scope


def formula_source(setting: Setting, quantity: Quantity, formula: Formula, free: Sequence[sp.Symbol]) -> str:
    """Text that defines `_formula(t, *free)`, with each reflected coordinate's moments taken by regime.

    It is nan where the formula may not hold.
    """
    if formula.inputs - {TIME, *free}:
        raise NoAnswerError(f"{to_text(formula.expanded())} depends on the state, so it has no single value")
    axes = reflected_axes(setting)
    kernels = {label: (kernel, axis) for axis in axes for label, kernel in _kernels(axis)}
    definitions = dict(value for axis in axes for value in axis.values) | dict(formula.definitions)
    for name in definitions.keys() & kernels.keys():
        definitions[name] = _called(*kernels[name])
    stable = Formula.of(formula.expression, definitions.items())
    used = {name: kernels[name] for name, _ in stable.definitions if name in kernels}
    forms, called = [_paired(stable.expanded())], [kernel for kernel, _ in used.values()]
    # While a wall has hardly been felt, the coordinates' moments cancel in a variable that stands still.
    if used and (unfelt := _without_walls(setting, quantity)) is not None:
        excess = {name: replace(kernel, is_excess=True) for name, (kernel, _) in used.items()}
        added = sum(formula.expression.diff(name) * _called(excess[name], axis) for name, (_, axis) in used.items())
        forms.append(unfelt + Formula.of(added, definitions.items()).expanded())
        called += excess.values()
    inputs, totals = (TIME, *free), float_totals(setting, quantity)
    guarded = [call("unless_zero", form, *totals) if totals else form for form in forms]
    names = ["_formula"] if len(forms) == 1 else ["_first_form", "_second_form"]
    bodies = [function_source(name, inputs, form, tracked=True) for name, form in zip(names, guarded, strict=True)]
    return "\n\n".join([*map(kernel_source, dict.fromkeys(called)), *bodies, *[_EITHER] * (len(forms) - 1)])


def float_totals(setting: Setting, quantity: Quantity) -> list[sp.Expr]:
    """All are above 0 where the formula holds."""
    margins = closed_margins(setting, quantity)
    return [*positive_totals(setting, quantity), *[call("none_negative", *margins)] * bool(margins)]


def _called(kernel: Kernel, axis: Axis) -> sp.Expr:
    return call(kernel.name, TIME, axis.start, axis.velocity, axis.diffusion)


def _without_walls(setting: Setting, quantity: Quantity) -> sp.Expr | None:
    """A first or second cumulant of linear observables, or its rate, from the bulk coefficients alone."""
    model, arguments = guards_as_walls(setting.model), quantity.at(setting.known).arguments
    if quantity.kind not in ("mean", "velocity", "var", "cov", "diffusivity"):
        return None
    if not all(linear_form(argument, model.state) and not argument.has(TIME) for argument in arguments):
        return None
    first, bulk = arguments[0], coefficients(model)
    drift, spread = (bulk.along(first, second, model.state) for second in (None, arguments[-1]))
    start = first.xreplace(dict(zip(model.state, model.start_symbols, strict=True)))
    values = {"mean": start + drift * TIME, "velocity": drift, "diffusivity": spread}
    return values.get(quantity.kind, 2 * spread * TIME).xreplace(setting.known)


def margins_source(model: Model, free: Sequence[sp.Symbol]) -> str:
    """Text that defines `_margins(*free)`, none of which may be negative, and `_FAULTS`, a message for each."""
    margins = {}
    rates = [jump for jump in model.jumps if not jump.guards and not jump.rate.has(*model.state)]
    for jump in rates:
        margins[f"the rate {to_text(jump.rate)} of {jump} is negative or undefined at some of the values"] = (
            jump.factors_in_time[0]
        )
    if model.clock == "discrete":
        fault = "on the discrete clock rates are probabilities per tick, but at some of the values their sum is above 1"
        margins[fault] = 1 - sp.Add(*(jump.rate for jump in rates))
    for wall in guards_as_walls(model).walls:
        fault = f"at some of the values the start breaks the constraint {to_text(wall.written)}"
        lowest = wall.level if wall.level.has(*free) else wall.lowest(model.values)
        margins[fault] = wall.height(model.start_symbols) - lowest
    known = {name: value for name, value in defaults(model).items() if name not in free}
    varying = {fault: substitute(margin, known) for fault, margin in margins.items() if margin.has(*free)}
    faults = "".join(f"    {fault!a},\n" for fault in varying)
    return f"{function_source('_margins', free, sp.Tuple(*varying.values()), True)}\n\n_FAULTS = [\n{faults}]\n"


def _kernels(axis: Axis) -> Iterator[tuple[sp.Symbol, Kernel]]:
    kernels = {axis.moment_label(order): Kernel(order) for order in range(1, HIGHEST_ORDER + 1)}
    kernels[axis.variance_label] = Kernel(2, is_variance=True)
    for order in range(2, HIGHEST_RESPONSE + 1) if axis.slip else ():
        kernels |= {axis.response_label(order - k, k): Kernel(order, responses=k) for k in range(1, order)}
    for label, kernel in kernels.items():
        yield label, kernel
        yield Formula(label, ((label, TIME),)).rate().expression, replace(kernel, is_rate=True)


def _paired(expression: sp.Expr) -> sp.Expr:
    """The expression with each product of exponentials and an erfc as one call, which cannot overflow."""
    pairs = {}
    for product in expression.atoms(sp.Mul):
        exponentials = [factor for factor in product.args if isinstance(factor, sp.exp)]
        tails = [factor for factor in product.args if isinstance(factor, sp.erfc)]
        if exponentials and tails and product.free_symbols:
            rest = [factor for factor in product.args if factor not in (*exponentials, tails[0])]
            exponent = sp.Add(*(factor.args[0] for factor in exponentials))
            pairs[product] = sp.Mul(call("exp_erfc", exponent, tails[0].args[0]), *rest)
    return substitute(expression, pairs)
