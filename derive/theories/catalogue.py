"""The list of theories, and the one place that decides which of them answers."""

from contextlib import suppress
from functools import lru_cache

import sympy as sp

from ..algebra import TIME, Formula, to_text
from ..errors import NoAnswerError
from ..model import Quantity
from .diffusion import Diffusion, Part, single_part
from .gap import GapTheory
from .interface import Setting, Theory
from .moment_equations import MomentEquations

THEORIES: tuple[type[Theory], ...] = (Diffusion, MomentEquations, GapTheory)
Marginal = Part


@lru_cache(maxsize=64)
def _theories(setting: Setting) -> tuple[Theory, ...]:
    return tuple(theory(setting) for theory in THEORIES)


def theory_for(setting: Setting, kind: str = "mean", late: bool = False) -> Theory:
    """The first theory that applies. If none does, the last one says why."""
    *preferred, last = (theory for theory in _theories(setting) if theory.late == late)
    for theory in preferred:
        with suppress(NoAnswerError):
            theory.check(kind)
            return theory
    last.check(kind)
    return last


def closed_form(setting: Setting, quantity: Quantity) -> Formula:
    """The quantity as a function of t. The evaluators, the report and the claims all take it from here."""
    try:
        return theory_for(setting, quantity.kind).formula(quantity.at(setting.known))
    except NoAnswerError as error:
        name = quantity.text or quantity.kind
        raise type(error)(f"{name} has no closed form: {error}. `hopdrift solve` integrates the lattice") from None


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
    return theory_for(setting, quantity.kind, late=True).formula(quantity.at(setting.known)).expanded()


def marginal(setting: Setting, observable: sp.Expr) -> Marginal:
    """The law of a linear expression, with the problem that its density solves."""
    return single_part(next(t for t in _theories(setting) if isinstance(t, Diffusion)).solution, observable)
