"""A derived formula, written with the names that a claim's author uses."""

import sympy as sp

from ...algebra import substitute, symbol
from ..claim import Claim
from ..language import Pending

_MOST_OPERATIONS = 80


def in_own_terms(claim: Claim, formula: sp.Expr) -> sp.Expr:
    """Each defined name of the printed formula takes the place of one parameter, if that leaves fewer new symbols."""
    printed = claim.written[1].free_symbols
    if claim.kind == "master":  # the terms of a line are symbols, named as they are printed
        names = {symbol(str(call)): call for call in claim.written[1].atoms(Pending)}
        return substitute(formula, names)

    def strangeness(expression: sp.Expr) -> tuple[int, int]:
        return len(expression.free_symbols - printed), sp.count_ops(expression)

    for name, meaning in claim.definitions:
        if name in printed and not meaning.has(Pending) and sp.count_ops(formula) <= _MOST_OPERATIONS:
            balance, forms = sp.numer(sp.together(meaning - name)), [formula, formula.subs(meaning, name)]
            for parameter in sp.ordered(meaning.free_symbols & formula.free_symbols):
                if (line := balance.as_poly(parameter)) is not None and line.degree() == 1:
                    forms.append(_tidied(substitute(formula, {parameter: -line.nth(0) / line.nth(1)})))
            formula = min(forms, key=strangeness)
    return formula


def _tidied(formula: sp.Expr) -> sp.Expr:
    """Factored, with a leading minus sign taken into a bracket."""
    number, factors = sp.factor(formula, deep=True).as_coeff_mul()
    for place, (base, power) in enumerate(factor.as_base_exp() for factor in factors):
        if number < 0 and base.is_Add and power.is_odd:
            return sp.Mul(-number, *factors[:place], (-base) ** power, *factors[place + 1 :])
    return sp.Mul(number, *factors)
