"""Where a formula with parameters left as symbols holds, and what it is about."""

from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from hopdrift._derive.algebra import TIME, Formula, Region, is_whole, is_zero, relation, sign_of, whole_part
from hopdrift._derive.equations import Push
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import (
    BULK_KINDS,
    EXACT,
    LINEAR_NOISE,
    Conditions,
    Quantity,
    Setting,
    Values,
    described,
    guards_as_walls,
    live_rates,
    live_walls,
    stride_of,
    structure_of,
)
from hopdrift._derive.theories import (
    Solution,
    answering,
    closed_form,
    conditions_of,
    has_theory,
    is_chain,
    reflected_axes,
    settled,
    settled_for,
    shaping_of,
    size_of,
    theory_name,
)


def leaving_free(own: Setting, quantity: Quantity, free: Container[sp.Symbol]) -> Setting:
    """The setting at the model's own values, except that `free` stay symbols."""
    setting = replace(own, fixed=tuple(item for item in own.fixed if item[0] not in free))
    return settled_for(setting, quantity) if quantity.has_timeless and setting != own else setting


def shaping_symbols(setting: Setting, quantity: Quantity, known: Values) -> set[sp.Symbol]:
    by_site = setting.walls.shift == "half" or quantity.has_late
    structural = structure_of(setting.model, tuple(known.items()), Region()).shaping(by_site)
    if all(has_theory(setting, leaf) and _is_free_of_layout(answering(setting, leaf)) for leaf in quantity.leaves):
        structural = set()
    # A function of t was proved not to be negative at these values alone.
    in_time = sp.Tuple(*(jump.factors_in_time[1] for jump in setting.model.entries))
    structural |= in_time.free_symbols & setting.model.values.keys()
    for leaf in (leaf for leaf in quantity.leaves if leaf.late and is_chain(setting, leaf)):
        conditions = (argument for argument in leaf.arguments if not isinstance(argument, sp.Expr))
        structural |= sp.Tuple(*conditions).free_symbols - set(setting.model.state)
        size = size_of(settled(replace(setting, fixed=())), leaf)
        structural |= {size.name} if size else set()
    return structural.union(*(shaping_of(setting, leaf) for leaf in quantity.leaves))


def _is_free_of_layout(solution: Solution) -> bool:
    return not (solution.reads_layout or solution.follows_states)


def formula_conditions(setting: Setting, quantity: Quantity) -> Conditions:
    """Those of the formula's theory, and what the setting's region takes for granted about the start."""
    starts = (relation(p, ">=") for p in setting.region.positive if p.has(*setting.model.start_symbols))
    return (conditions_of(setting, quantity) & Conditions.of(presumed=starts)).shortened()


def closed_margins(setting: Setting, quantity: Quantity) -> dict[sp.Expr, str]:
    """What is negative where a condition fails, with that condition. An open one's edge is in the `positive_totals`."""
    found = {}
    for condition in formula_conditions(setting, quantity):
        if part := whole_part(condition):  # unlike a remainder, this does not jump within its rounding error
            found[-sp.Abs(sp.sin(sp.pi * part[0] / part[1]), evaluate=False)] = described(condition)
        elif condition.rel_op == "==":
            found[-sp.Abs(condition.lhs - condition.rhs, evaluate=False)] = described(condition)
        elif condition.rel_op != "!=":
            margin = condition.gts - condition.lts
            is_open = condition.rel_op in ("<", ">") and is_whole(margin, setting.model.start_symbols)
            found[margin - int(is_open)] = described(condition)
    return found


def positive_totals(setting: Setting, quantity: Quantity) -> list[sp.Expr]:
    """What the derivation took to be above 0, such as sums of rates. Elsewhere the answer has another form."""
    totals = [total for part in quantity.leaves for total in _totals(setting, part)]
    with suppress(NoAnswerError):
        strict = (c for c in formula_conditions(setting, quantity) if c.rel_op in ("<", ">", "!="))
        totals += [(c.lhs - c.rhs) ** 2 if c.rel_op == "!=" else c.gts - c.lts for c in strict]
    return list(dict.fromkeys(totals))


def _totals(setting: Setting, quantity: Quantity) -> list[sp.Expr]:
    if quantity.is_timeless:
        return [total for total in setting.region.positive if not total.has(TIME, *setting.model.start_symbols)]
    with suppress(NoAnswerError):
        if own := answering(setting, quantity).positive_totals(quantity):
            return [total for total in own if total.free_symbols]
    if (
        quantity.kind in BULK_KINDS
        or theory_name(setting, quantity) == EXACT
        or not guards_as_walls(setting.model).constant_rates
    ):
        return []
    model, axes = guards_as_walls(setting.model), reflected_axes(setting)
    derived, totals = not setting.walls.is_zero_flux(model), []
    walls = [axis.wall for axis in axes if axis.wall is not None]
    for wall in walls if len(walls) == len(axes) else live_walls(model):
        rates = live_rates(model, setting.known)
        if not (stride := stride_of(wall, rates)):
            continue
        hops = [(int(wall.height(jump.step)) // stride, rate) for jump, rate in rates.items()]
        push = Push.of(model, wall, setting.fixed) if derived else None
        weighted = push is not None and not push.is_one_sided
        if push is not None:  # a wall that blocks nothing is left out
            totals.append(sp.Add(*(rate for hop, rate in hops if hop < 0)))
        if weighted:  # the height ends on the last site
            totals.append(sp.Add(*(rate for hop, rate in hops if hop > 0)))
        if weighted or setting.walls.shift == "half":  # the stride grows
            primes = sorted({prime for hop, _ in hops for prime in sp.primefactors(hop)})
            totals += [sp.Add(*(rate for hop, rate in hops if hop % prime)) for prime in primes]
    return [total for total in dict.fromkeys(totals) if total.free_symbols]


def free_in_export(own: Setting, quantity: Quantity, at_own_values: bool = True) -> tuple[sp.Symbol, ...]:
    """All inputs but those that shape the boundary, and those whose own values give the answer a special form."""
    values, fixed = own.known, set[sp.Symbol]()
    while True:
        fixed |= shaping_symbols(own, quantity, {name: values[name] for name in fixed & values.keys()})
        free = tuple(name for name in values if name not in fixed)
        totals = positive_totals(leaving_free(own, quantity, free), quantity)
        special = [total for total in totals if total.has(*free) and sign_of(total.xreplace(values)) != 1]
        if not (special and at_own_values):
            return free
        enough = ({name} for name in free if is_zero(special[0].xreplace({name: values[name]})))
        names = next(enough, special[0].free_symbols)
        fixed |= names


def _in_own_theory(own: Setting, general: Setting, quantity: Quantity) -> tuple[Setting, Formula]:
    """A parameter that is 0 may hide a jump which only an approximation can take."""
    if any(theory_name(general, leaf) != theory_name(own, leaf) for leaf in quantity.leaves):
        raise NoAnswerError("at other values it belongs to another theory")
    return general, closed_form(general, quantity)


def exportable(own: Setting, quantity: Quantity) -> tuple[Setting, Formula]:
    """The most general setting that has one formula, and that formula."""
    free = free_in_export(own, quantity)
    starts = tuple(name for name in own.model.start_symbols if name in free)
    for names in filter(None, (free, starts, tuple(name for name in free if name not in starts))):
        with suppress(NoAnswerError):
            return _in_own_theory(own, leaving_free(own, quantity, names), quantity)
    return own, closed_form(own, quantity)


def exported_forms(own: Setting, quantity: Quantity) -> list[tuple[Setting, Formula]]:
    """The general form, whose free symbols are the keywords. If the model's own values are special, then their form."""
    forms = [exportable(own, quantity)]
    if forms[0][1].expression.is_infinite:
        raise NoAnswerError(f"{quantity.text} is infinite, so there is nothing to export")
    general = leaving_free(own, quantity, free_in_export(own, quantity, at_own_values=False))
    if general.known.keys() < forms[0][0].known.keys():
        with suppress(NoAnswerError):
            forms.insert(0, _in_own_theory(own, general, quantity))
    return forms


def range_sentences(forms: Sequence[tuple[Setting, Formula]], quantity: Quantity) -> list[str]:
    conditions = formula_conditions(forms[0][0], quantity)
    return [f"The formula holds where {' and '.join(map(described, conditions))}."] * bool(conditions)


def description(own: Setting, quantity: Quantity) -> list[str]:
    """Sentences on the theory behind an exported function, and on its walls."""
    model, walls = own.model, own.walls
    if quantity.parts:
        about: dict[tuple[str, ...], list[str]] = {}
        for part in quantity.leaves:
            about.setdefault(tuple(description(own, part)), []).append(part.text)
        return [line for lines, texts in about.items() for line in (f"Of {', '.join(texts)}:", *lines)]
    if quantity.is_timeless and theory_name(own, quantity) == EXACT:
        return [f"Exact for the lattice in the limit of long times, whatever t is given; {model.clock} clock."]
    if (theory := answering(own, quantity)).name == EXACT or quantity.kind in BULK_KINDS:
        return [f"Exact for the lattice{' away from its walls' * (quantity.kind in BULK_KINDS)}; {model.clock} clock."]
    if theory.name == LINEAR_NOISE:
        meaning, *fates = theory.notes
        return [meaning, *(f"At the default values: {fate}" for fate in fates)]
    reflection = "zero-flux" if walls.is_zero_flux(model) else "lattice"
    try:
        notes = theory.notes
    except NoAnswerError:
        notes = ()
    return [
        "Continuum theory: an approximation of the lattice. Any accuracy stated here is that of the arithmetic.",
        f"Setting: {model.clock} clock; origin wall {walls.origin}; wall shift {walls.shift}; reflection {reflection}.",
        *(["At the default values:", *notes] if notes else []),
    ]
