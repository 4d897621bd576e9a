"""G, the law of where the block below is first entered: the least solution of down + same G + up G G = 0."""

from typing import Any

import sympy as sp
from flint import arb, ctx

from ...algebra import Region
from ...errors import NoAnswerError
from ..gap import Radicals
from .ladder import Tail
from .matrices import Matrices, Matrix, plus, scaled, transposed

_MOST_EXACT_BLOCK = 4
_NO_FORMULA = "the roots of the gap's tail have no short form in radicals"


def block_rates(tail: Tail) -> list[sp.Matrix]:
    """Down, within a block, and up. The diagonal of the second holds all that leaves a site."""
    blocks = [sp.zeros(len(tail.index)) for _ in range(3)]
    for i, j, change, move in tail.hops:
        blocks[change + 1][i, j] += move.rate
    for site, i in tail.index.items():
        blocks[1][i, i] -= sp.Add(*(move.rate for move in tail.moves[site]))
    return blocks


def characteristic(tail: Tail, z: sp.Expr) -> sp.Expr:
    """It vanishes at the eigenvalues of G."""
    if len(tail.index) > _MOST_EXACT_BLOCK:
        raise NoAnswerError(_NO_FORMULA)
    down, same, up = block_rates(tail)
    return (down + same * z + up * z**2).det("berkowitz")


def descent(tail: Tail, blocks: list[Matrix], algebra: Matrices, region: Region) -> Matrix:
    """The gap must be known to settle, so that the block below is reached unless a reset comes first."""
    size = len(tail.index)
    if not tail.resets and all(len(ends) == 1 for ends in tail.descents):
        return algebra.gathered(size, size, ((i, min(ends), algebra.one) for i, ends in enumerate(tail.descents)))
    if isinstance(algebra.numbers, Radicals):
        return _from_roots(tail, blocks, algebra, algebra.numbers, region)
    found = _enclosed(blocks, algebra)
    return algebra.gathered(size, size, ((i, j, found[i][j]) for i in range(size) for j in tail.descents[i]))


def _enclosed(blocks: list[Matrix], algebra: Matrices) -> Matrix:
    """Logarithmic reduction (Latouche and Ramaswami), with its remainder.

    At every stage G = found + climb G**(2**k). No entry of a power of G is outside [0, 1], which bounds the last term.
    """
    stay, unit = algebra.inverse(algebra.minus(blocks[1])), algebra.unit(len(blocks[1]))
    down, up = algebra.times(stay, blocks[0]), algebra.times(stay, blocks[2])
    found, climb = down, up
    for _ in range(ctx.prec):
        rests = [algebra.total(row).abs_upper() for row in climb]
        if all(rest < arb(2) ** -ctx.prec for rest in rests):
            return [[g + arb(0).union(rest) for g in row] for row, rest in zip(found, rests, strict=True)]
        stay = algebra.inverse(plus(unit, algebra.minus(plus(algebra.times(up, down), algebra.times(down, up)))))
        down, up = algebra.times(stay, down, down), algebra.times(stay, up, up)
        found, climb = plus(found, algebra.times(climb, down)), algebra.times(climb, up)
    raise FloatingPointError


def _from_roots(tail: Tail, blocks: list[Matrix], algebra: Matrices, numbers: Radicals, region: Region) -> Matrix:
    """The eigenvalues of G are the roots in the closed unit disc, which are as many as a block has sites."""
    z, size = sp.Dummy("z"), len(tail.index)
    rest = [algebra.of(c) for c in sp.Poly(characteristic(tail, z), z).all_coeffs()]
    while not rest[0]:
        rest.pop(0)
    roots: list[Any] = []
    for root in (algebra.zero, algebra.one):
        while True:
            quotient = [rest[0]]
            for coefficient in rest[1:]:
                quotient.append(coefficient + quotient[-1] * root)
            if quotient.pop():
                break
            rest, roots = quotient, [*roots, root]
    missing = size - len(roots)
    if missing == 1 and len(rest) == 2:
        roots.append(-rest[1] * rest[0] ** -1)
    elif missing == 1 and len(rest) == 3 and (sign := region.strict_sign(numbers.expression(rest[1]))):
        a, b, c = rest  # the roots differ in size, so they are real
        radical = algebra.of(sign * sp.sqrt(numbers.expression(b * b - algebra.of(sp.Integer(4)) * a * c)))
        roots.append((radical - b) * a**-1 / 2)
    elif missing:
        raise NoAnswerError(_NO_FORMULA)
    pairs = [
        (root, vector)
        for root in dict.fromkeys(roots)
        for vector in algebra.kernel(plus(blocks[0], scaled(blocks[1], root), scaled(blocks[2], root * root)))
    ]
    if len(pairs) != size:
        raise NoAnswerError(_NO_FORMULA)
    return transposed(algebra.solve([v for _, v in pairs], [scaled([v], root)[0] for root, v in pairs]))
