"""A quantity as the text of a module that needs NumPy and SciPy only."""

import ast
import inspect
import re
import symtable
from collections.abc import Collection, Sequence
from types import ModuleType

import sympy as sp

from hopdrift._derive.algebra import Formula, has_terms, portable_source, supremum, to_text, top_root
from hopdrift._derive.errors import InputError, quoted
from hopdrift._derive.language import folded
from hopdrift._derive.model import Model, Quantity, Setting, Walls

from ..export import checked_function_name, free_name
from ..generality import description, exported_forms, range_sentences
from . import estimate, implicit, runtime, series
from .generate import defaults, float_totals, formula_source, margins_source
from .printing import function_source, nearest_float

TOLERANCE = 1e-10

_IMPORTS = """import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special
"""

_ACCURACY = f"""Arguments are numbers or arrays, broadcast together. Each counts as its exact binary value, and so do
the defaults, which are the floats nearest to the model's values. Bad values raise ValueError.

The mean, second moment and variance of a reflected coordinate are within 1e-12 relative, given its start
(0 to 1e10), its drift (0, or 1e-40 to 1e6 of either sign), its diffusion coefficient (1e-3 to 1e3) and
t (1e-30 to 1e30). Digits can be lost in computing those from the parameters, and in any other quantity.
So the rounding error is estimated, not proved, at every point. Where it may be above {TOLERANCE} relative, the
result is nan, with a RuntimeWarning. So it is for a limit at t = 0 or t = inf that float64 cannot take,
for a diffusion coefficient of 0, where rates of 0 change the form of the answer, and for a long-time value
where the process does not settle. hopdrift itself evaluates such points. Values below 1e-295 or so may be
off by 2.3e-308."""

_EVALUATE = f"""_OUTSIDE = (
    "outside the formula's range (a condition fails, the process does not settle, or a drift or rates are 0)"
)


def _evaluate(*given):
    t, *values = real_arrays(given)
    check_margins(_margins, _FAULTS, *values)
    result, holds = np.nan, np.True_
    for fixed, formula, totals in _FORMS:  # special values of the model, such as a rate of 0, have a form of their own
        here = np.True_
        for place, value in fixed:
            here = here & (values[place] == value)
        result = np.where(here, trusted(formula, {TOLERANCE}, t, *values, limits=True), result)
        with np.errstate(all="ignore"):
            holds = np.where(here, unless_zero(1.0, *totals(*map(Estimate, values))).value == 1, holds)
    for lost, cause in ((np.isnan(result) & ~holds, _OUTSIDE), (np.isnan(result) & holds, "beyond float64 here")):
        if lost.any():
            message = f"{{lost.sum()}} of {{result.size}} values are {{cause}}, and are nan"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    return result
"""


def numpy_source(model: Model, quantity: Quantity, walls: Walls, name: str, theory: str | None = None) -> str:
    """A module that defines `name(t, *, parameters and start values)`."""
    forms = exported_forms(own := Setting.at_values(model, walls, theory), quantity)
    free = [symbol for symbol in own.known if symbol not in forms[0][0].known]
    parts = [
        _IMPORTS,
        portable_source(),
        _body(estimate),
        _body(runtime),
        *[_body(series)] * any(has_terms(formula.expanded()) for _, formula in forms),
        *[_body(implicit)] * any(formula.expanded().has(top_root, supremum) for _, formula in forms),
        _forms_source(forms, quantity, free),
        margins_source(model, free),
        _EVALUATE,
    ]
    checked_function_name(name)
    support = "\n\n".join(parts)
    if name in _global_names(support):
        raise InputError(f"the exported module needs the name {quoted(name)} for itself. Choose another")
    values = defaults(model)
    arguments: dict[str, sp.Symbol] = {}
    for symbol in sorted(free, key=lambda symbol: _argument(symbol.name, ()) != symbol.name):
        arguments[_argument(symbol.name, arguments)] = symbol
    ordered = sorted(arguments, key=lambda argument: free.index(arguments[argument]))
    keywords = "".join(f", {argument}={nearest_float(values[arguments[argument]])!r}" for argument in ordered)
    facts = [
        f"{quantity.text or quantity.kind} of the model {model.name}, in float64.",
        "",
        *description(own, quantity),
        *range_sentences(forms, quantity),
        *(
            f"{argument} stands for {arguments[argument]}."
            for argument in ordered
            if argument != arguments[argument].name
        ),
        *(f"{symbol} is fixed at {to_text(value)}." for symbol, value in values.items() if symbol not in free),
        "",
        *_ACCURACY.splitlines(),
    ]
    docstring = "\n".join(f"    {_escaped(line)}".rstrip() for line in facts).lstrip()
    given = ", ".join(f'("{argument}", {argument})' for argument in ("t", *ordered))
    function = (
        f'def {name}(t{", *" if free else ""}{keywords}):\n    """{docstring}\n    """\n    return _evaluate({given})\n'
    )
    return f'"""Generated by hopdrift. The function to call is {name}, at the end."""\n\n{support}\n\n{function}'


def _forms_source(forms: Sequence[tuple[Setting, Formula]], quantity: Quantity, free: Sequence[sp.Symbol]) -> str:
    """Text that defines `_FORMS`: for each, the inputs that it fixes, its formula, and what must be above 0."""
    parts, table = [], ""
    for index, (setting, formula) in enumerate(forms):
        source = formula_source(setting, quantity, formula, free)
        parts.append(re.sub(r"\b_(formula|first_form|second_form)\(", rf"_\1_{index}(", source))
        parts.append(function_source(f"_totals_{index}", free, sp.Tuple(*float_totals(setting, quantity)), True))
        fixed = [
            (place, nearest_float(setting.known[name])) for place, name in enumerate(free) if name in setting.known
        ]
        table += f"    ({fixed}, _formula_{index}, _totals_{index}),\n"
    return "\n\n".join([*parts, f"_FORMS = [\n{table}]\n"])


def _body(module: ModuleType) -> str:
    """A module's source after its imports."""
    source = inspect.getsource(module)
    last = [node for node in ast.parse(source).body if isinstance(node, ast.Import | ast.ImportFrom)][-1]
    return "\n".join(source.splitlines()[last.end_lineno :]).strip() + "\n"


def _global_names(source: str) -> set[str]:
    """The global and built-in names that the source defines or reads."""
    tables, names = [symtable.symtable(source, "export", "exec")], set()
    for table in tables:
        tables += table.get_children()
        names |= {symbol.get_name() for symbol in table.get_symbols() if symbol.is_global()}
    return names | set(tables[0].get_identifiers())


def _argument(name: str, taken: Collection[str]) -> str:
    """An ASCII argument name. A user's name starts with a letter, so it cannot hide `_evaluate`."""
    return free_name(re.sub(r"\W", lambda found: f"u{ord(found[0]):04x}", folded(name), flags=re.ASCII), taken)


def _escaped(text: str) -> str:
    return text.encode("unicode_escape").decode("ascii").replace('"', '\\"')
