"""Derivatives of large expressions. SymPy's `diff` gives the same, but asks each part in turn whether it is zero."""

import sympy as sp

from .functions import is_smooth


def derivative(expression: sp.Expr, name: sp.Expr) -> sp.Expr:
    known = {name: sp.S.One}

    def slope(node: sp.Expr) -> sp.Expr:
        if node not in known:
            known[node] = sp.S.Zero if node.is_Atom else by_rule(node)
        return known[node]

    def by_rule(node: sp.Expr) -> sp.Expr:
        if not (node.is_Add or node.is_Mul or node.is_Pow or is_smooth(node) or type(node).__name__ == "top_root"):
            return node.diff(name)
        parts = node.args
        moving = {k: inner for k, part in enumerate(parts) if (inner := slope(part)) is not sp.S.Zero}
        if node.is_Add or not moving:
            return sp.Add(*moving.values())
        if node.is_Mul:
            return sp.Add(*(sp.Mul(*parts[:k], inner, *parts[k + 1 :]) for k, inner in moving.items()))
        if node.is_Pow:
            base, power = parts
            return node * sp.Add(*(inner * sp.log(base) if k else inner * power / base for k, inner in moving.items()))
        return sp.Add(*(node.fdiff(k + 1) * inner for k, inner in moving.items()))

    return slope(sp.sympify(expression, strict=True))
