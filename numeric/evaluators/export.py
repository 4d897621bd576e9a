"""Writes a derived quantity as a module that needs only mpmath."""

import builtins
import inspect
import keyword
import re
from collections.abc import Container
from dataclasses import replace
from itertools import compress, product
from textwrap import indent

from hopdrift._derive.algebra import (
    ARITHMETIC,
    GENTLE,
    MOST_TERMS,
    TIME,
    Formula,
    compile_formulas,
    portable_source,
    to_text,
)
from hopdrift._derive.errors import InputError, NoAnswerError, quoted
from hopdrift._derive.language import folded
from hopdrift._derive.model import Model, Quantity, Setting, Walls, guards_as_walls
from hopdrift._derive.theories import closed_form, reflected_axes

from ..arithmetic import running_error
from .generality import closed_margins, description, exported_forms, positive_totals, range_sentences

_FUNCTION = '''

def {name}(t, digits=15{arguments}):
    """The quantity at a time t > 0, as an mpf with `digits` correct digits.

    Numbers may be int, str, Fraction, Decimal, mpf, or float (read as its shortest decimal). Working precision
    follows a running estimate of the error, not a proof. ArithmeticError means that no value could be found.
    """
    given = [_exact(value) for value in [{names}]]
    if given[-1] <= 0:
        raise ValueError("t must be above 0")

    def run(program, functions):
        *fixed, time = (functions["rational"](value.numerator, value.denominator) for value in given)
        return program(**functions)(*fixed)(time)

    context = mpmath.MPContext()
    context.prec = 4096 + 4 * digits
    if any(margin.value < 0 and margin.good_bits > 4 for margin in run(_margins, arithmetic(context))):
        raise ValueError("these values make a rate negative, or put the start behind a wall")
    # Special values of the model, such as a rate of 0, have a form of their own.
    *_, (_needs, totals, drifts, branches) = (
        form for fixed, *form in _FORMS if all(given[place] == Fraction(value) for place, value in fixed)
    )
    for _margin, _condition in zip(run(_needs[0], arithmetic(context)), _needs[1]):
        if _margin.value < 0 and _margin.good_bits > 4:
            raise ValueError(f"the formula holds only where {{_condition}}")
    if any(total.good_bits < 4 or total.value <= 0 for total in run(totals, arithmetic(context))):
        raise ArithmeticError(
            "the formula does not hold at these values: a drift or rates of 0 change its form, or the process does "
            "not settle. Export again with these values set in the model"
        )
    # The formula divides by each drift, so a drift of zero has a formula of its own.
    branch = branches[tuple(drift.good_bits < 4 or not drift.value for drift in run(drifts, arithmetic(context)))]
    return raise_precision(lambda functions: run(branch, functions)[0], digits)[0]


def _exact(value):
    if hasattr(value, "_mpf_"):
        return Fraction(*map(int, mpmath.libmp.to_rational(value._mpf_)))
    return Fraction(str(value) if isinstance(value, float) else value)
'''


def checked_function_name(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or keyword.iskeyword(name):
        raise InputError(f"{quoted(name)} cannot name a Python function. Choose a name such as variance")
    return name


def free_name(name: str, taken: Container[str]) -> str:
    return free_name(f"{name}_", taken) if keyword.iskeyword(name) or name in taken else name


def mpmath_source(model: Model, quantity: Quantity, walls: Walls, name: str, theory: str | None = None) -> str:
    """A module with one function of t, whose keyword arguments are the parameters and the start."""
    forms = exported_forms(own := Setting.at_values(model, walls, theory), quantity)
    setting, formula = forms[0]
    defaults = {symbol: value for symbol, value in own.fixed if symbol not in setting.known}
    if irrational := [symbol.name for symbol, value in defaults.items() if not value.is_Rational]:
        raise NoAnswerError(f"an exported function takes decimals and fractions, and {irrational[0]} is neither")
    if formula.inputs - {TIME, *defaults}:
        raise NoAnswerError(f"{quantity.text} depends on the state, so it is no function of time")
    inputs = list(defaults)
    margins = [jump.factors_in_time[0] for jump in model.jumps if not jump.rate.has(*model.state)]
    margins += [wall.height(model.start_symbols) - wall.level for wall in guards_as_walls(model).walls]
    margins = [margin.xreplace(setting.known) for margin in margins]
    programs, table = {"_margins": list(map(Formula, margins))}, ""
    for index, (form, derived) in enumerate(forms):
        used = dict(derived.definitions)
        drifts = {axis.position.name: used[axis.drift] for axis in reflected_axes(form) if axis.drift in used}
        programs[f"_drifts_{index}"] = list(map(Formula, drifts.values()))
        programs[f"_totals_{index}"] = list(map(Formula, positive_totals(form, quantity)))
        needs = closed_margins(form, quantity)
        programs[f"_needs_{index}"] = list(map(Formula, needs))
        branches = []
        for number, zeros in enumerate(product((False, True), repeat=len(drifts))):
            branches.append(f"{zeros}: {(head := f'_formula_{index}_{number}')}")
            programs[head] = [closed_form(replace(form, driftless=frozenset(compress(drifts, zeros))), quantity)]
        fixed = [(place, str(defaults[symbol])) for place, symbol in enumerate(inputs) if symbol in form.known]
        checks = f"(_needs_{index}, {list(needs.values())!a}), _totals_{index}, _drifts_{index}"
        table += f"    ({fixed}, {checks}, {{{', '.join(branches)}}}),\n"
    runtime = "from fractions import Fraction\n" + inspect.getsource(running_error).split('"""\n', 1)[1].lstrip()
    runtime = re.sub(
        r"from hopdrift[^)]*\)\n", lambda _: f"\n{GENTLE = }\n{MOST_TERMS = }\n{portable_source()}\n", runtime
    )
    reserved = {*vars(running_error), *dir(builtins), "Fraction", "t", "digits", "given", "run", "context", "branch"}
    reserved |= {"totals", "drifts", "branches"}
    if checked_function_name(name) in reserved:
        raise InputError(f"the exported module itself uses the name {name!r}. Choose another")
    names: list[str] = []
    for symbol in inputs:
        names.append(free_name(folded(symbol.name), {*reserved, *names}))
    arguments = ", ".join(f"{argument}={to_text(defaults[s])!r}" for argument, s in zip(names, inputs, strict=True))
    about = " ".join(
        [f"{quantity.text} of the model {model.name}.", *description(own, quantity), *range_sentences(forms, quantity)]
    )
    about += "".join(f" {symbol} is fixed at {to_text(value)}." for symbol, value in setting.fixed)
    parts = [
        f"{about + ' Derived by hopdrift.'!r}\n\n{runtime}",
        _FUNCTION.format(name=name, arguments=arguments and f", *, {arguments}", names=", ".join([*names, "t"])),
    ]
    for head, formulas in programs.items():
        body = indent(compile_formulas(formulas, inputs, [TIME]).source(), "    ")
        parts.append(f"\n\ndef {head}({', '.join(ARITHMETIC)}):\n{body}\n    return prepare\n")
    return "".join([*parts, f"\n\n_FORMS = [\n{table}]\n"])
