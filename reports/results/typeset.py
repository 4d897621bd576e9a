"""What the terminal shows as typed, set for the page: quantities as mathematics, commands as code, long roots named."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from hopdrift._derive.algebra import TIME, Label
from hopdrift._derive.errors import HopdriftError
from hopdrift._derive.language import Average, Factors, Named, Ratio
from hopdrift._derive.model import EXACT_KINDS, KINDS, Model, Quantity, parse_quantity
from hopdrift._derive.telling import Labels, Sentence, Statement, combination

from ..document import Block, Bullets, Cell, Code, Figure, Grid, Paragraph, Section
from ..render.linear import linear
from ..render.math_latex import tex

_POWER_OF_TEN = r"[-+]?\d+(?:\.\d+)?e[-+]?\d+"
_NUMBER = re.compile(rf"{_POWER_OF_TEN}|-\d+(?:\.\d+)?%?")
_TYPED = re.compile(
    rf"`(?P<code>[^`]+)`|(?<!\S)(?P<option>--[a-z-]+(?: lattice)?)|\b(?P<late>t = inf)\b"
    r"|(?<![\w.*/^)-])(?<![-+*/] )(?P<value>[^\W\d]\w* = -?\d+(?:\.\d+)?)(?=[,;:.]?(?: [^-+*/]|$))"
    rf"|(?<![\w.])(?P<number>{_POWER_OF_TEN}|(?<= )-\d+\.\d+)(?!\w)|(?P<call>lattice\(\.\.\.\))"
    rf"|\b(?P<quantity>(?:{'|'.join(KINDS)})\((?:[^()]|\([^()]*\))*\))|(?<![\w:-])(?P<name>\w+_\w+)(?![\w-])"
)
_INFINITY = Label("inf", r"\infty")
_SYMBOLS = {"inf": (_INFINITY,), "-inf": (-_INFINITY,), "t": (TIME,)}
_LEAST_REPEATS = 2


def quantity_math(quantity: Quantity) -> Any:
    """A quantity in the notation of a paper."""
    kind, (first, *rest) = quantity.kind, quantity.arguments
    if kind in ("mean", "moment"):
        return Average(sp.Pow(first, *rest, evaluate=False) if rest else first)
    if kind == "velocity":
        return _rate(Average(first))
    if kind == "diffusivity":
        return Factors(sp.S.Half, _rate(sp.Function("var")(first)))
    if kind == "prob":
        return Named(Label("Pr", r"\operatorname{Pr}"), first)
    if kind == "hit" and rest in ([], [sp.false]):
        return Named(Label("hit", r"\operatorname{Pr}_{\text{reach}}"), first)
    if kind == "passage":
        time = Named(Label("T", "T"), first)
        return Average(time ** rest[0] if rest else time)
    return sp.Function(kind)(first, *rest)


def _rate(mean: sp.Expr) -> Label:
    """With a slash, so that it fits a line of a table."""
    return Label(f"d {linear(mean)}/dt", f"d{tex(mean)}/dt")


def _number(text: str) -> Label:
    """With a true minus sign, and a power of ten written out."""
    digits, _, power = text.replace("%", r"\%").partition("e")
    if power and not float(digits):
        return Label(text, "0")
    if not (power and int(power)):
        return Label(text, digits)
    return Label(text, rf"{digits} \times " * (digits != "1") + f"10^{{{int(power)}}}")


class Typesetter:
    def __init__(self, model: Model) -> None:
        self._model = model

    def blocks(self, blocks: tuple[Block, ...]) -> tuple[Block, ...]:
        return tuple(map(self._block, blocks))

    def _block(self, block: Block) -> Block:
        match block:
            case Paragraph():
                return Paragraph(*self._sentence(block.content))
            case Bullets():
                return Bullets(tuple(map(self._sentence, block.items)))
            case Grid():
                rows = tuple(tuple(map(self._cell, row)) for row in block.rows)
                return replace(
                    block, header=tuple(map(self._cell, block.header)), rows=rows, caption=self._sentence(block.caption)
                )
            case Figure():
                return replace(block, caption=self._sentence(block.caption))
            case Section():
                return replace(block, blocks=self.blocks(block.blocks))
            case Statement():
                return self._with_named_root(block)

    def _cell(self, cell: Cell) -> Cell:
        if isinstance(cell, Code):
            return (found,) if (found := self._quantity(cell.text)) is not None else cell
        if type(cell) is not str:
            return cell
        if _NUMBER.fullmatch(cell):
            return (_number(cell),)
        return _SYMBOLS.get(cell, cell)

    def _quantity(self, text: str) -> Any:
        with suppress(HopdriftError):
            quantity = parse_quantity(text, self._model)
            stays_typed = quantity.parts or quantity.late or quantity.along or quantity.kind in EXACT_KINDS
            return None if stays_typed or quantity.tallies else quantity_math(quantity)
        return None

    def _sentence(self, sentence: Sentence) -> Sentence:
        return tuple(piece for part in sentence for piece in (self._pieces(part) if type(part) is str else [part]))

    def _pieces(self, text: str) -> Iterator[Any]:
        done = 0
        for found in _TYPED.finditer(text):
            if (piece := self._piece(str(found.lastgroup), found[str(found.lastgroup)])) is not None:
                yield from (text[done : found.start()], piece)
                done = found.end()
        yield text[done:]

    def _piece(self, kind: str, text: str) -> Any:
        if kind == "number":
            return _number(text)
        if kind == "value":
            name, value = text.split(" = ")
            left = TIME if name == "t" else self._piece("name", name)
            return None if left is None else sp.Eq(left, _number(value), evaluate=False)
        if kind == "name":
            return self._model.symbol(text) if text in (*self._model.variables, *self._model.parameters) else None
        return self._quantity(text) if kind == "quantity" else sp.Eq(TIME, _INFINITY) if kind == "late" else Code(text)

    def _with_named_root(self, statement: Statement) -> Statement:
        """A root of a sum that stands several times in a quotient gets a name, and the terms are collected on it."""
        left, right, *others = (*statement.sides, None)
        if (
            others != [None]
            or statement.marked
            or not isinstance(right, sp.Expr)
            or right.atoms(sp.Function)
            or isinstance(right, sp.MatrixBase)
        ):
            return statement
        powers = (part for part in sp.preorder_traversal(right) if part.is_Pow and (2 * part.exp).is_odd)
        repeated = Counter(power.base for power in powers if power.base.is_Add).most_common(1)
        if not repeated or repeated[0][1] < _LEAST_REPEATS:
            return statement
        labels, base = Labels(self._model), repeated[0][0]
        root = labels.make(labels.free_letter("R", "Q", "Z"))
        named = right.replace(
            lambda p: p.is_Pow and p.base == base and (2 * p.exp).is_odd, lambda p: root ** (2 * p.exp)
        )
        top, bottom = sp.fraction(sp.together(named))
        if (polynomial := top.as_poly(root)) is not None:
            terms = [_apart(weight, base, k) for (k,), weight in polynomial.terms()[::-1]]
            below, power = _apart(bottom, base, 0)
            shared = min(power, *(k for _, k in terms))
            top = combination((weight, root ** (k - shared)) for weight, k in sorted(terms, key=lambda term: term[1]))
            bottom = below * root ** (power - shared) if power else bottom
        meaning = sp.Eq(root, sp.sqrt(base), evaluate=False)
        shown = top if bottom == 1 else Ratio(top, bottom)
        return replace(
            statement,
            sides=(left, shown),
            conditions=(*statement.conditions, meaning),
            joint="for" if statement.conditions else "with",
        )


def _apart(weight: sp.Expr, square: sp.Expr, power: int) -> tuple[sp.Expr, int]:
    """weight * sqrt(square)**power, with each factor of the weight that is the square counted in the power."""
    kept = []
    for base, times in (factor.as_base_exp() for factor in sp.Mul.make_args(sp.factor(weight))):
        if times.is_Integer and base.is_Add and (share := sp.cancel(base / square)).is_Rational:
            base, power = share, power + 2 * int(times)
        kept.append(base**times)
    return sp.Mul(*kept), power
