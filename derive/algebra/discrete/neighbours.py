"""Writes functions whose arguments differ by whole numbers through new symbols, by their recurrences."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import sympy as sp

from ..derivatives import derivative
from ..formula import absolute, substitute
from ..normal_form import Normaliser, collected, is_zero
from ..whole_numbers import factorial
from .cells import Polytope
from .nodes import Gamma, Hypergeometric, Repeated, besseli, hyp1f1
from .ratios import rising

T = TypeVar("T")
Meanings = dict[sp.Expr, sp.Expr]
_FARTHEST = 64  # shift between two arguments that are related
_HIGHEST = 8  # power that is multiplied out, and distance between two functions that share a basis
_X, *_PARAMETERS = (sp.Dummy(name) for name in "xabc")


def outermost(node: sp.Basic, *kinds: Any) -> list[sp.Expr]:
    """Not those inside a sum or a product, which hold its index."""
    found: set[sp.Expr] = set()
    for part in (walk := sp.preorder_traversal(node)):
        found |= {part} if isinstance(part, kinds) else set()
        if isinstance(part, Repeated):
            walk.skip()
    return list(sp.ordered(found))


def shift_between(a: sp.Expr, b: sp.Expr, most: float = _FARTHEST) -> int | None:
    gap = gap if (gap := sp.expand(a - b)).is_polynomial() else collected(gap)
    return int(gap) if gap.is_Integer and abs(gap) <= most else None


def classes(nodes: Iterable[sp.Expr], apart: Callable[[Any, Any], T | None]) -> list[dict[Any, T]]:
    """Those that are related, each with how it stands to the first of its class."""
    found: list[dict[Any, T]] = []
    for node in nodes:
        for own in [*found, {}]:
            if (relation := apart(node, next(iter(own), node))) is not None:
                found += [] if own else [own]
                own[node] = relation
                break
    return found


def in_symbols(expression: sp.Expr, cell: Polytope) -> sp.Expr:
    meanings: Meanings = {}
    for related in classes(outermost(expression, besseli, Hypergeometric), partial(_contiguity, cell)):
        near: list[dict[Any, tuple[_View, list[int]]]] = []  # a basis far away would make long coefficients
        for call, own in sorted(related.items(), key=lambda item: item[1][1]):
            if not near or all(math.dist(own[1], shifts) > _HIGHEST for _, shifts in near[-1].values()):
                near.append({})
            near[-1][call] = own
        for group in near:
            meanings |= _in_basis(next(iter(related)), group)
    expression = substitute(expression, meanings)
    for gammas in classes(outermost(expression, Gamma, factorial), lambda a, b: shift_between(_height(a), _height(b))):
        lowest = _height(min(gammas, key=gammas.__getitem__))
        half = shift_between(lowest, sp.S.Half)
        value = sp.Dummy(real=True) if half is None else sp.sqrt(sp.pi) * rising(sp.S.Half, half)
        meanings |= {node: value * rising(lowest, shift - min(gammas.values())) for node, shift in gammas.items()}
    expression = substitute(expression, meanings)
    expression = substitute(expression, _whole_powers(expression, cell))
    high = (node for node in outermost(expression, sp.Pow) if node.base.is_Add and node.exp.is_Integer)
    meanings = {}  # a high power of a sum of exponentials is not multiplied out
    for powers in classes((node for node in high if abs(node.exp) > _HIGHEST and node.has(sp.exp)), _excess_power):
        name = sp.Dummy(real=True)
        meanings |= {node: name * node.base ** (n - min(powers.values())) for node, n in powers.items()}
    return substitute(expression, meanings)


def _excess_power(node: sp.Expr, other: sp.Expr) -> int | None:
    return int(node.exp - other.exp) if node.base == other.base and abs(node.exp - other.exp) <= _HIGHEST else None


def _height(call: sp.Expr) -> sp.Expr:
    return call.args[0] + int(call.func is factorial)


class _View(NamedTuple):
    """A function as `factor` times one of its kind with these parameters, at x."""

    parameters: tuple[sp.Expr, ...]
    x: sp.Expr
    factor: sp.Expr = sp.S.One


def _views(call: sp.Expr, cell: Polytope) -> Iterator[_View]:
    *own, x = call.args
    yield _View(tuple(own), x)
    if call.func is besseli:
        yield from [_View((-own[0],), x)] * cell.is_whole(own[0])
    elif call.func is hyp1f1:  # Kummer
        yield _View((own[1] - own[0], own[1]), -x, sp.exp(x))
    else:  # Euler and Pfaff
        yield _View((own[1], own[0], c := own[2]), x)
        for a, b in (own[:2], own[1::-1]) if cell.sign(1 - x) == 1 else ():
            yield _View((c - a, c - b, c), x, (1 - x) ** (c - a - b))
            yield from (_View((*pair, c), x / (x - 1), (1 - x) ** -a) for pair in ((a, c - b), (c - b, a)))


def _contiguity(cell: Polytope, call: sp.Expr, other: sp.Expr) -> tuple[_View, list[int]] | None:
    for view in _views(call, cell) if call.func is other.func else ():
        shifts = [shift_between(a, b, math.inf) for a, b in zip(view.parameters, other.args, strict=False)]
        if None not in shifts and is_zero(view.x - other.args[-1], cell.around):
            return view, [shift or 0 for shift in shifts]
    return None


def _in_basis(first: sp.Expr, related: dict[Any, tuple[_View, list[int]]]) -> Meanings:
    """Each through one function F of its class, and F'. An upper parameter is raised, and a lower one lowered."""
    *own, x = first.args
    sides = [1] if first.func is besseli else [*[1] * (len(own) - 1), -1]
    least = [side * min(side * shifts[i] for _, shifts in related.values()) for i, side in enumerate(sides)]
    value, slope, names = sp.Dummy(real=True), sp.Dummy(real=True), _PARAMETERS[: len(own)]
    there = {_X: x} | {name: a + shift for name, a, shift in zip(names, own, least, strict=True)}
    pairs = (
        _contiguous(first.func, tuple(side * (n - low) for side, n, low in zip(sides, shifts, least, strict=True)))
        for _, shifts in related.values()
    )
    forms = (substitute(p * value + q * slope, there) for p, q in pairs)
    return {call: view.factor * form for (call, (view, _)), form in zip(related.items(), forms, strict=True)}


@lru_cache(maxsize=1024)
def _contiguous(function: Any, counts: tuple[int, ...]) -> tuple[sp.Expr, sp.Expr]:
    """p and q, for which p F + q F' is the function with each parameter moved so many steps."""
    if not any(counts):
        return sp.S.One, sp.S.Zero
    *upper, lower = _PARAMETERS[: len(counts)]
    if function is besseli:  # F'' is the first times F, plus the second times F'
        curve = (1 + lower**2 / _X**2, -1 / _X)
    elif function is hyp1f1:
        curve = (upper[0] / _X, 1 - lower / _X)
    else:
        curve = (sp.Mul(*upper) / _X / (1 - _X), ((sum(upper) + 1) * _X - lower) / _X / (1 - _X))
    i = max(i for i, count in enumerate(counts) if count)
    (p, q), a, n = _contiguous(function, (*counts[:i], counts[i] - 1, *counts[i + 1 :])), _PARAMETERS[i], counts[i] - 1
    keep, add = (-(a + n) / _X, 1) if function is besseli else (1, _X / (a + n if a in upper else a - n - 1))
    normaliser = Normaliser()
    parts = (
        keep * p + add * (derivative(p, _X) + q * curve[0]),
        keep * q + add * (p + derivative(q, _X) + q * curve[1]),
    )
    values = (normaliser.form(part).top.get(normaliser.zero, normaliser.zero) for part in parts)
    p, q = (normaliser.field.expression(one.top) / normaliser.field.expression(one.bottom) for one in values)
    return p, q


def _whole_powers(expression: sp.Expr, cell: Polytope) -> Meanings:
    """The normal form takes powers apart through the logarithm of a positive base. A whole power needs none."""
    bases: list[sp.Expr] = []
    names: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}

    def power(base: sp.Expr, count: sp.Expr) -> sp.Expr:
        if base != -1 and (base.is_negative or cell.around.sign(base) == -1):
            return power(sp.S.NegativeOne, count) * power(-base, count)
        if (
            base.is_rational_function()
            and all(p.exp.is_Integer for p in base.atoms(sp.Pow))
            and cell.around.sign(base) == 1
        ):
            return base**count
        for known in bases:
            if known != base and (is_zero(known - base, cell.around) or is_zero(known * base - 1, cell.around)):
                return power(known, count) ** (1 if is_zero(known - base, cell.around) else -1)
        bases.extend({base} - {*bases})
        name = names.setdefault((base, count), sp.Dummy(real=True))
        return absolute(name) / name if base == -1 else name  # its square is 1

    meanings: Meanings = {}
    for node in outermost(expression, sp.Pow):
        terms = sp.expand(node.exp).as_coefficients_dict()
        counts = {name: times for name, times in terms.items() if name in cell.wholes and times.is_Integer}
        if counts and not node.base.has(*meanings):
            factors = sp.Mul.make_args(sp.factor(node.base) if node.base.is_rational_function() else node.base)
            pairs = [f.args if f.is_Pow and f.exp.is_Integer else (f, 1) for f in factors]
            own = (power(base, name) ** (times * n) for base, n in pairs for name, times in counts.items())
            meanings[node] = sp.Mul(
                *own, node.base ** sp.expand(node.exp - sp.Add(*map(sp.Mul, counts, counts.values())))
            )
    return meanings
