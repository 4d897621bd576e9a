"""An expression with named sub-expressions: what the report shows, the evaluators compile and the proofs read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy as sp

from .derivatives import derivative
from .symbols import TIME, Label

Definition = tuple[sp.Symbol, sp.Expr]


def substitute(expression: sp.Expr, meanings: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """`xreplace` that leaves erfc(-z) as it is. SymPy would write 2 - erfc(z), which cancels.

    It also leaves the index of a sum alone, and does not look at what an indicator switches off.
    """
    done = dict(meanings)

    def visit(node: sp.Expr) -> sp.Expr:
        if node not in done:
            done[node] = rebuilt(node)
        return done[node]

    def rebuilt(node: sp.Expr) -> sp.Expr:
        if hasattr(node, "substituted"):
            return node.substituted(meanings)
        if node.is_Mul and any(type(part).__name__ == "Indicator" and visit(part) == 0 for part in node.args):
            return sp.S.Zero
        arguments = tuple(map(visit, node.args))
        return node if arguments == node.args else _CAREFUL.get(node.func, node.func)(*arguments)

    return visit(expression)


def erfc(argument: sp.Expr) -> sp.Expr:
    return sp.erfc(argument, evaluate=argument == 0)


def absolute(argument: sp.Expr) -> sp.Expr:
    """abs, kept from bringing in the conjugates of roots that SymPy cannot tell are real."""
    return sp.Abs(argument, evaluate=bool(argument.is_Atom))


def through_exp(expression: sp.Expr) -> sp.Expr:
    """The expression with its hyperbolic functions written as exponentials."""

    def written(call: sp.Expr) -> sp.Expr:
        up, down = (sp.exp(sign * through_exp(call.args[0])) for sign in (1, -1))
        sinh, cosh = (up - down) / 2, (up + down) / 2
        return {sp.sinh: sinh, sp.cosh: cosh, sp.tanh: (up**2 - 1) / (up**2 + 1)}[call.func]

    if not expression.has(*HYPERBOLIC):
        return expression
    return substitute(expression, {call: written(call) for call in expression.atoms(*HYPERBOLIC)})


HYPERBOLIC = (sp.sinh, sp.cosh, sp.tanh)
_CAREFUL = {sp.erfc: erfc, sp.Abs: absolute}


@dataclass(frozen=True)
class Formula:
    """`expression`, in which each defined symbol stands for its definition. A definition may use earlier ones."""

    expression: sp.Expr
    definitions: tuple[Definition, ...] = ()

    @staticmethod
    def of(expression: sp.Expr, definitions: Iterable[Definition]) -> "Formula":
        """A formula with only the definitions that it needs."""
        needed, kept = set(expression.free_symbols), []
        for name, meaning in reversed(dict(definitions).items()):
            if name in needed:
                kept.append((name, meaning))
                needed |= meaning.free_symbols
        return Formula(expression, tuple(reversed(kept)))

    @property
    def inputs(self) -> set[sp.Symbol]:
        """The symbols that need a value."""
        used = self.expression.free_symbols.union(*(meaning.free_symbols for _, meaning in self.definitions))
        return set(used) - dict(self.definitions).keys()

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Formula":
        """The formula with values for some of its inputs."""
        return Formula.of(self.expression, (*values.items(), *self.definitions))

    def expanded(self) -> sp.Expr:
        """One SymPy expression, without names."""
        meanings: dict[sp.Expr, sp.Expr] = {}
        for name, meaning in self.definitions:
            meanings[name] = substitute(meaning, meanings)
        return substitute(self.expression, meanings) if meanings else self.expression

    def rate(self, along: sp.Symbol = TIME) -> "Formula":
        """The derivative, by the chain rule through the definitions."""
        rates: dict[sp.Symbol, sp.Expr] = {along: sp.S.One}
        if along != TIME:  # an unknown number may depend on any parameter
            rates |= {name: sp.Dummy(real=True) for name in self.inputs if name.is_Dummy}
        definitions, taken = list(self.definitions), dict(self.definitions)

        def slope(expression: sp.Expr) -> sp.Expr:
            return sp.Add(
                *(derivative(expression, name) * rate for name, rate in rates.items() if expression.has(name))
            )

        for name, meaning in self.definitions:
            if (rate := slope(meaning)) != 0:
                rates[name] = Label(f"d{along}_{name}", rf"\partial_{{{sp.latex(along)}}} {sp.latex(name)}")
                definitions += [(rates[name], rate)] * (rates[name] not in taken)
        return Formula.of(slope(self.expression), definitions)
