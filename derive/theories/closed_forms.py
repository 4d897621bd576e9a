"""A quantity's formula, and where it holds. The evaluators, the report and the claims all take it from here."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from ..algebra import TIME, Assumptions, Formula, limit, relation, substitute, to_text
from ..errors import NoAnswerError, OtherKindError, remembering_refusals
from ..model import EXACT, KINDS, Conditions, Need, Quantity, Setting, allowed_region
from .choice import answering, has_theory, solutions, theory_name
from .interface import Evaluation, Size, Solution, Times
from .table import LAST_RESORTS, THEORIES


@remembering_refusals(256)
def _formula(solution: Solution, quantity: Quantity) -> Formula:
    formula = solution.formula(quantity.at(solution.known))
    if quantity.need is Need.GIVEN and formula.expression.has(sp.nan, sp.zoo):
        raise NoAnswerError(
            f"the condition {to_text(quantity.given)} has probability 0{' in the limit' * quantity.late}"
        )
    is_limit = quantity.late and solution.theory.times not in (Times.LATE, Times.NONE)
    return Formula(limit(formula.expanded(), solution.region)) if is_limit else formula


@remembering_refusals(256)
def deriving(setting: Setting, quantity: Quantity, guessing: bool = True) -> Solution:
    """The solution whose formula stands for the quantity. At t = inf all are exact, so the next may serve as well."""
    first = answering(setting, quantity) if guessing else next(solutions(setting, quantity, guessing))
    if first.theory.times is Times.NONE:
        return first
    if not quantity.late:  # only a guess may stand in for an exact theory that has no formula
        if guessing and quantity.arguments and first.name == EXACT and not has_plain_formula(setting, quantity):
            return next((one for one in solutions(setting, quantity) if one.theory.is_guess), first)
        return first
    for solution in solutions(setting, quantity, guessing) if quantity.arguments else ():
        with suppress(NoAnswerError):
            fixes = solution.shaping(quantity) - solution.known.keys()  # more than the first would
            if (solution is first or not fixes) and (solution.theory in LAST_RESORTS or _formula(solution, quantity)):
                return solution
    return first


def evaluation_of(setting: Setting, quantity: Quantity) -> tuple[Solution, Evaluation] | None:
    """A way to the digits of a quantity that has no formula."""
    if quantity.along:
        return None
    with suppress(NoAnswerError):
        for solution in (
            solutions(setting, quantity, guessing=False) if quantity.late else [answering(setting, quantity)]
        ):
            with suppress(NoAnswerError):
                if found := solution.evaluation(quantity.at(setting.known)):
                    return solution, found
    return None


def has_plain_formula(setting: Setting, quantity: Quantity) -> bool:
    """Whether there is one without a guess. If not, a theory's `evaluation` is the quicker way to digits."""
    with suppress(NoAnswerError):
        return bool(_formula(deriving(setting, quantity, guessing=False), quantity))
    return False


def _joined(setting: Setting, quantity: Quantity) -> Formula:
    """An expression in the formulas of its parts, which share the definitions that they agree on."""
    definitions: dict[sp.Symbol, sp.Expr] = {}
    for name, part in quantity.parts:
        formula = closed_form(setting, part)
        if formula.expression.has(sp.oo, -sp.oo):
            raise NoAnswerError(f"{quantity.text} has no closed form: {part.text} diverges")
        if any(definitions.get(label, meaning) != meaning for label, meaning in formula.definitions):
            formula = Formula(formula.expanded())
        definitions |= {**dict(formula.definitions), name: formula.expression}
    whole = substitute(quantity.arguments[0], setting.known)
    numbers = {name: meaning for name, meaning in definitions.items() if meaning.is_number}
    if not setting.driftless and substitute(whole, numbers).has(sp.zoo, sp.nan, sp.I):
        raise NoAnswerError(f"{quantity.text} is undefined: it divides by zero, or has no real value")
    return Formula.of(whole, definitions.items())


def closed_form(setting: Setting, quantity: Quantity) -> Formula:
    """The quantity as a function of t. With symbols left in it, lattice(Q) needs a setting that is `settled`."""
    if quantity.parts:
        return _joined(setting, quantity)
    if quantity.along:
        return _differentiated(setting, quantity)
    try:
        return _formula(deriving(setting, quantity), quantity)
    except NoAnswerError as error:
        name, asked = quantity.text or quantity.kind, "" if quantity.late else setting.theory
        lack = f"no closed form in the {asked} theory" if asked else "no closed form"
        raise type(error)(f"{name} has {lack}: {error}{_remedy(setting, quantity, error)}") from None


def _differentiated(setting: Setting, quantity: Quantity) -> Formula:
    """The parameters are set free for it. Their values must lie well inside the range of that formula."""
    for name in set(quantity.along) & (setting.model.end_symbols | setting.model.pinned):
        raise NoAnswerError(f"{name} ends a family of jumps, so it cannot vary smoothly")
    plain, freed = replace(quantity, along=()), {n: value for n, value in setting.fixed if n in quantity.along}
    general = replace(setting, fixed=tuple(pair for pair in setting.fixed if pair[0] not in freed))
    general = settled_for(general, plain) if freed else setting
    formula, needed = closed_form(general, plain), conditions_of(general, plain).needed
    margins = [p for p in general.region.positive if p.has(*freed)]
    for condition in (c for c in needed if c.has(*quantity.along)):
        is_inequality = condition.is_Relational and condition.rel_op not in ("==", "!=")
        margins += [condition.gts - condition.lts] * condition.has(*freed) if is_inequality else [sp.S.Zero]
    inside = all(setting.region.strict_sign(substitute(margin, freed)) == 1 for margin in margins)
    if not inside or theory_name(general, plain) != theory_name(setting, plain):
        raise NoAnswerError(f"{quantity.text} has no closed form: no formula holds all round these values")
    for name in quantity.along:
        formula = formula.rate(name)
    whole = sp.Tuple(formula.expression, *dict(formula.definitions).values())
    if closed_form(general, plain).expression.is_infinite or whole.has(sp.Derivative, sp.Heaviside, sp.sign):
        raise NoAnswerError(f"{quantity.text} has no closed form: the quantity is infinite, or may have a kink")
    return formula.at(freed)


def _remedy(setting: Setting, quantity: Quantity, error: NoAnswerError) -> str:
    """What else to try. It names only what takes this kind of quantity of this model."""
    if KINDS[quantity.kind].is_timeless:
        return ". `hopdrift solve` needs none" * isinstance(error, OtherKindError)
    if quantity.need not in Need.LATTICE:
        return ". On the lattice, `hopdrift solve` gives prob(A == y)" * (quantity.need is Need.DENSITY)
    if any(tally.is_total for tally in quantity.tallies) and quantity.need in Need.CHANCES:
        return ". `hopdrift simulate` samples paths"
    is_cut = any(jump.span and jump.span.high == sp.oo for jump in setting.model.entries)
    if quantity.kind == "passage" and (is_cut or setting.model.is_timed):
        return ". `hopdrift simulate` samples paths"
    settles = ", and finds its limit if it settles" * (not (is_cut or setting.model.is_timed))
    return f". `hopdrift solve` integrates the lattice at finite times{settles}"


@lru_cache(maxsize=128)
def settled(setting: Setting) -> Setting:
    """The setting for lattice(Q) in symbols. Its formula holds where all of `region.positive` are positive."""
    region = allowed_region(setting.model, setting.known).narrowed(*setting.region.positive)
    is_plain = not (setting.model.is_timed or setting.model.integrands)
    for theory in (one for one in THEORIES if one.times is Times.LATE and is_plain):
        with suppress(NoAnswerError):
            region = theory.unmatched(setting).settling(region)
    return replace(setting, region=region)


def settled_for(setting: Setting, quantity: Quantity) -> Setting:
    """The same, where only the variables that the quantity depends on need settle."""
    views = (setting.reduced_to(sp.Tuple(*leaf.arguments)) for leaf in quantity.leaves if leaf.late)
    region = allowed_region(setting.model, setting.known).narrowed(*setting.region.positive)
    return replace(setting, region=region.narrowed(*(p for view in views for p in settled(view).region.positive)))


def general_form(setting: Setting, quantity: Quantity) -> tuple[Setting, Formula]:
    """The closed form in symbols, with its setting. If none covers every size and start, it takes the model's."""
    if not quantity.has_timeless:
        return setting, closed_form(setting, quantity)
    try:
        general = settled_for(setting, quantity)
        # A guessed law brings its own conditions, and those of another theory at the model's sizes would narrow it.
        is_guessed = all(
            deriving(general, leaf).theory.is_guess for leaf in quantity.leaves if has_theory(general, leaf)
        )
        plain = allowed_region(setting.model, setting.known).narrowed(*setting.region.positive)
        general = replace(general, region=plain) if is_guessed else general
        return general, closed_form(general, quantity)
    except NoAnswerError:
        if not all(has_theory(setting, leaf) for leaf in quantity.leaves):
            raise
    names = {*setting.model.start_symbols, *setting.structure.shaping(by_site=True)}
    names = names.union(*(one.shaping(leaf) for leaf in quantity.leaves for one in solutions(setting, leaf)))
    names = names.union(*(leaf.absorbing.free_symbols for leaf in quantity.leaves))
    own = {name: value for name, value in setting.model.own_values.items() if name in names}
    special = settled_for(replace(setting, fixed=tuple((own | setting.known).items())), quantity)
    return special, closed_form(special, quantity)


def general_conditions(setting: Setting, quantity: Quantity) -> Conditions:
    """All that a formula of `general_form` asks, beyond rates above zero and a start inside the constraints."""
    model, region = setting.model, setting.region
    plain = allowed_region(model, setting.known)
    narrower = (relation(c.gts - c.lts, ">") for c in region.conditions())
    settling = Conditions.of(narrower).beyond(Assumptions(plain, tuple(plain.conditions())))
    sizes = (deriving(setting, leaf).size(leaf.at(setting.known)) for leaf in quantity.leaves)
    least = (relation(one.name - one.least, ">=") for one in sizes if one)
    own = conditions_of(setting, quantity) & Conditions.fixing(setting.known, setting.known)
    return (own & settling & Conditions.of(least)).shortened()


def conditions_of(setting: Setting, quantity: Quantity) -> Conditions:
    """Where the quantity's closed form holds, in the symbols that the setting leaves open."""
    found = Conditions.of(setting.model.switches)
    for leaf in quantity.leaves:
        solution = deriving(setting, leaf)
        own = solution.conditions(leaf.at(setting.known))
        found &= own.at(solution.known) if leaf.tallies else own
    return found.at(setting.known)


def is_chain(setting: Setting, quantity: Quantity) -> bool:
    """Whether its theory follows the states themselves."""
    return has_theory(setting, quantity) and answering(setting, quantity).follows_states


def size_of(setting: Setting, quantity: Quantity) -> Size | None:
    """The symbol that the quantity's formula takes to be a whole number, and large enough."""
    with suppress(NoAnswerError):
        return answering(setting, quantity).size(quantity.at(setting.known))
    return None


def shaping_of(setting: Setting, quantity: Quantity) -> frozenset[sp.Symbol]:
    """The symbols, beyond those of the boundary, whose values give the quantity's formula its form."""
    with suppress(NoAnswerError):
        return answering(setting, quantity).shaping(quantity)
    return frozenset()


def formula_in_time(setting: Setting, quantity: Quantity) -> Formula:
    """The closed form in a setting that fixes every symbol."""
    formula = closed_form(setting, quantity)
    if formula.inputs - {TIME}:
        raise NoAnswerError(
            f"{quantity.text} is {to_text(formula.expanded())}, which depends on the state, so it has no single value. "
            "`hopdrift derive` prints the coefficients"
        )
    return formula


def late_value(setting: Setting, quantity: Quantity) -> sp.Expr:
    """The quantity on the lattice at t = inf, exactly."""
    late = replace(quantity, late=True)
    return _formula(deriving(setting, late), late).expanded()
