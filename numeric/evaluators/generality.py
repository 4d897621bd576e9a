"""Where a formula with parameters left as symbols holds, and what it is about."""

import sympy as sp

from hopdrift._derive.algebra import is_zero
from hopdrift._derive.equations import Push
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import (
    BULK_KINDS,
    Model,
    Quantity,
    guards_as_walls,
    live_rates,
    live_walls,
    stride_of,
    structural_symbols,
)
from hopdrift._derive.theories import EXACT, Setting, Walls, theory_for
from hopdrift._derive.theories.diffusion import reflected_axes


def vital_totals(setting: Setting, quantity: Quantity) -> list[sp.Expr]:
    """Sums of rates that the derivation took to be above 0. Where one is 0, the answer has another form."""
    if quantity.kind in BULK_KINDS or theory_for(setting, quantity.kind).name == EXACT:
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


def fixed_in_export(model: Model, quantity: Quantity, walls: Walls) -> set[sp.Symbol]:
    """The symbols that shape the boundary, and those whose values in the model give the answer a special form."""
    values, by_site = Setting.at_values(model).known, walls.shift == "half"
    fixed = structural_symbols(model, {}, by_site)
    while True:
        known = {name: value for name, value in values.items() if name in fixed}
        totals = vital_totals(Setting(model, walls, tuple(known.items())), quantity)
        if not (vanishing := [total for total in totals if is_zero(total.xreplace(values))]):
            return fixed | structural_symbols(model, known, by_site)
        fixed |= vanishing[0].free_symbols


def description(model: Model, quantity: Quantity, walls: Walls) -> list[str]:
    """Sentences on the theory behind an exported function, and on its walls."""
    theory = theory_for(Setting.at_values(model, walls), quantity.kind)
    if theory.name == EXACT or quantity.kind in BULK_KINDS:
        return [f"Exact for the lattice{' away from its walls' * (quantity.kind in BULK_KINDS)}; {model.clock} clock."]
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
