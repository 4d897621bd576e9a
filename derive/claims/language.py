"""The calls that claims add to the expression language. They are parsed once, and given values later."""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import combinations_with_replacement

import sympy as sp
from flint import fmpz_poly
from sympy.core.symbol import Str

from ..algebra import MOST_DEGREE, precision, real_roots, root_in, substitute, symbol
from ..language import Call, Parser, Partial
from ..model import KINDS, Model, Quantity, read_quantity, spelt

LATTICE = "lattice "
MAY_BE_INFINITE = ("passage", "entropy_production", "scgf", "rate_function", "decay_rate")


class Pending(sp.Expr):  # type: ignore[misc]
    """`Pending(Str(name), *arguments)`: a call whose value depends on the model."""

    is_commutative = True
    is_real = True

    @property
    def kind(self) -> str:
        return str(self.args[0].name)

    @property
    def outline(self) -> Quantity:
        """The quantity that it asks for, with a constant for each call inside: enough to choose its theory."""
        return _outline(self)

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        if (kind := self.kind.removeprefix(LATTICE)) in KINDS and KINDS[kind].plain:
            return self.kind.removesuffix(kind) + spelt(kind, self.args[1:])
        return f"{self.kind}({printer.stringify(self.args[1:], ', ')})"

    def _latex(self, printer: sp.StrPrinter) -> str:
        if self.kind == "moment":
            return rf"\langle {printer._print(self.args[1] ** self.args[2])} \rangle"
        if self.kind == "diff":
            return str(printer._print(Partial(*self.args[1:])))
        if self.kind == "integral":
            return str(printer._print(sp.Integral(self.args[1], (*self.args[2:], sp.oo)[:3])))
        return rf"\operatorname{{{self.kind}}}\left({', '.join(map(printer._print, self.args[1:]))}\right)"


def pending(kind: str, *arguments: sp.Basic) -> sp.Expr:
    return Pending(Str(kind), *arguments)


def _arguments(parser: Parser, usage: str, least: int, most: int | None = None) -> list[tuple[sp.Expr, str]]:
    found = [] if parser.next.text == ")" else [parser.spelt_expression()]
    while parser.accept(","):
        found.append(parser.spelt_expression())
    if not least <= len(found) <= (len(found) if most is None else most):
        raise parser.error(f"wrong number of arguments: write {usage}")
    return found


def _plain_call(kind: str, usage: str, count: int) -> Call:
    return lambda parser: pending(kind, *(value for value, _ in _arguments(parser, usage, count, count)))


def derivative_of_density(*coordinates: str) -> sp.Symbol:
    """A symbol for a partial derivative of the density. At a point these are independent numbers."""
    return symbol(f"dP({', '.join(sorted(text.replace(' ', '') for text in coordinates))})")


@lru_cache(maxsize=256)
def _outline(call: Pending) -> Quantity:
    inner = {one: sp.Dummy(real=True) for one in call.atoms(Pending) - {call}}
    arguments = tuple(argument.xreplace(inner) for argument in call.args[1:])
    return Quantity(call.kind.removeprefix(LATTICE), arguments, late=call.kind.startswith(LATTICE))


def density_symbols(expression: sp.Basic) -> dict[sp.Symbol, list[str]]:
    """The dP(...) in an expression, each with the coordinates along which it is a derivative."""
    found = (name for name in expression.free_symbols if name.name.startswith("dP("))
    return {name: list(filter(None, name.name[3:-1].split(", "))) for name in found}


def _late_quantity(model: Model, parser: Parser) -> sp.Expr:
    if (kind := parser.take().text) not in KINDS or not parser.accept("("):
        raise parser.error("lattice takes one quantity: write lattice(velocity(A)), for example")
    found = read_quantity(parser, kind, model)
    parser.expect(")")
    return pending(f"{LATTICE}{found.kind}", *found.arguments)


def _real_root(parser: Parser) -> sp.Expr:
    usage = "root(k, c_n, ..., c_0), in whole numbers, for the k-th real root from the left"
    index, *coefficients = (value for value, _ in _arguments(parser, usage, 3, MOST_DEGREE + 2))
    if all(value.is_Integer for value in (index, *coefficients)):
        polynomial = fmpz_poly(list(map(int, reversed(coefficients))))
        with precision(4096):
            roots = real_roots(polynomial)
            if 1 <= index <= len(roots) and (found := root_in(polynomial, roots[index - 1])) is not None:
                return found
    raise parser.error(f"there is no such root: write {usage}")


def claim_calls(model: Model) -> dict[str, Call]:
    """Every call that a claim about `model` may use."""
    size = len(model.variables)

    def quantity(kind: str, parser: Parser) -> sp.Expr:
        found = read_quantity(parser, kind, model)
        return pending(found.kind, *found.arguments)

    def along_symbols(kind: str, usage: str, least: int, most: int | None) -> Call:
        def read(parser: Parser) -> sp.Expr:
            values = [value for value, _ in _arguments(parser, usage, least, most)]
            if not all(name.is_Symbol for name in values[1 : 2 if most else None]):
                raise parser.error(f"{kind} works along a declared name: write {usage}")
            return pending(kind, *values)

        return read

    def coordinates(parser: Parser, usage: str, extra: int) -> list[tuple[sp.Expr, str]]:
        if not model.constant_rates:
            raise parser.error(f"{usage} needs constant rates. Claim drift(...) and diffusion(...) instead")
        return _arguments(parser, usage, 1 + extra, size + extra)

    def evolution(parser: Parser) -> sp.Expr:
        axes = coordinates(parser, "evolution(COORDINATE, ...)", 0)
        total = -sp.Add(*(pending("drift", pending("linear", a)) * derivative_of_density(name) for a, name in axes))
        for (a, first), (b, second) in combinations_with_replacement(axes, 2):
            total += (1 + (first != second)) * pending("diffusion", a, b) * derivative_of_density(first, second)
        return total

    def flux(parser: Parser) -> sp.Expr:
        (normal, _), *axes = coordinates(parser, "flux(A, COORDINATE, ...)", 1)
        spreading = (
            pending("diffusion", normal, pending("linear", a)) * derivative_of_density(name) for a, name in axes
        )
        return pending("drift", pending("linear", normal)) * derivative_of_density() - sp.Add(*spreading)

    return {
        **{name: partial(quantity, name) for name, kind in KINDS.items() if not kind.plain},
        "lattice": partial(_late_quantity, model),
        "root": _real_root,
        "evolution": evolution,
        "flux": flux,
        "dP": lambda parser: derivative_of_density(*(text for _, text in _arguments(parser, "dP(COORDINATE, ...)", 0))),
        "jacobian": _plain_call("jacobian", "jacobian(COORDINATE, ...), one for each variable", size),
        "rate": _plain_call("rate", "rate(STEP, ...), one step for each variable", size),
        "start": _plain_call("start", "start(A)", 1),
        "mgf": _plain_call("mgf", "mgf(A)", 1),
        "leak": _plain_call("leak", "leak(A)", 1),
        "diff": along_symbols("diff", "diff(EXPRESSION, NAME, ...)", 2, None),
        "integral": along_symbols("integral", "integral(EXPRESSION, NAME, LOWER[, UPPER])", 3, 4),
    }


def probability_call(count: int) -> Call:
    """`P(...)` in a line of a master equation."""
    return _plain_call("P", f"P(...) with {count} argument{'s' * (count > 1)}, and without t", count)


def user_function(name: str, formals: Sequence[sp.Symbol], body: sp.Expr) -> Call:
    def read(parser: Parser) -> sp.Expr:
        actual = _arguments(parser, f"{name}({', '.join(f.name for f in formals)})", len(formals), len(formals))
        return substitute(body, {formal: value for formal, (value, _) in zip(formals, actual, strict=True)})

    return read
