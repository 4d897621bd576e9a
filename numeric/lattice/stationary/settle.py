"""Widening the window until it holds every state, or until the proved bound on the rest is small enough."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball, precision, to_text
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field, Model

from ..chain import Chain, Integers, Space
from .lyapunov import find_lyapunov
from .region import Shape
from .residues import with_residues
from .states import projection_for, wanders
from .window_law import LateLaw, WindowLaw

_FIRST_WINDOW, MOST_STATES, _MOST_BETWEEN_WALLS = 1_000, 64_000, 512_000
LOOSEST = 1e-10  # the relative bound that is still reported from the largest window


def late_means(
    model: Model, fields: Sequence[Field], absorbing: Any, bits: int, working_bits: int, wants_digits: bool
) -> tuple[list[Ball], bool]:
    """Proved means, with what lies outside below 2^-bits of each if it can be; and whether more bits would help."""
    with precision(working_bits):
        chain, fields = with_residues(model, fields, absorbing)
        law, means = _settle(chain, fields, fields, bits, wants_digits)
        return means, law.precise


def late_law(model: Model, coordinates: Sequence[Field]) -> LateLaw:
    with precision(128):
        return _settle(Chain(model), coordinates, [Field(sp.true)], 60, False)[0]


def _settle(
    chain: Chain, coordinates: Sequence[Field], fields: Sequence[Field], bits: int, wants_digits: bool
) -> tuple[LateLaw, list[Ball]]:
    projection, outside = projection_for(chain, coordinates, chain.absorbing)
    if outside and not chain.absorbs:
        _refuse_wandering(chain, projection, outside)
    space, best = Space(chain, projection), None
    for law, sizes in _laws(space, projection, fields, wants_digits):
        parts = [law.mean(field, size) for field, size in zip(fields, sizes, strict=True)]
        answer = law, [mean + arb(0, error) for mean, error in parts]
        # A mean that is 0, or is lost in rounding, has no relative bound to wait for.
        floors = [(mean.rad() if not mean.is_zero() else arb(2) ** (-2 * bits)) for mean, _ in parts]
        pairs = list(zip(parts, floors, strict=True))
        if all(error <= abs(mean.mid()) * arb(2) ** -bits + floor for (mean, error), floor in pairs):
            return answer
        if all(error <= abs(mean.mid()) * LOOSEST + floor for (mean, error), floor in pairs):
            best = answer
    if best is None:
        raise NoAnswerError(
            f"a limit was not found: the process reaches more than {len(space.moves):,} states, and the share of the "
            "rest could not be proved small. It may drift or spread for ever, or settle further out. "
            "Ask for a finite time, or bound the variables with constraints"
        )
    return best


def _laws(
    space: Space, projection: Integers, fields: Sequence[Field], wants_digits: bool
) -> Iterator[tuple[LateLaw, list[Ball]]]:
    """The law on ever larger windows, each with the sizes that the fields can have on the mass that it misses."""
    proof_for = cache(lambda shape: find_lyapunov(space.chain, projection, shape, fields))
    size = first_window(space.chain, projection)
    while True:
        complete = space.spread(size)
        window = WindowLaw(space, projection, wants_digits or complete)
        proof = None if complete else proof_for(Shape.of(space.states, projection))
        if complete or proof or all(field.is_condition for field in fields):
            guesses = [] if complete else window.classes.likely_recurrent()
            alone = proof is not None and len(guesses) == 1 and not window.classes.closed
            shapes = (Shape.of([space.states[place] for place in members], projection) for members in guesses)
            proofs = [proof] if alone else list(map(proof_for, shapes))
            infinite = [(members, own) for members, own in zip(guesses, proofs, strict=True) if own]
            if law := window.law(proof, infinite):
                sizes = [[int(field.is_condition) for field in fields], *(own.sizes for _, own in infinite)]
                yield law, [arb(max(column)) for column in zip(*sizes, strict=True)]
        if complete or size >= MOST_STATES:
            return
        size *= 2


def first_window(chain: Chain, projection: Integers) -> int:
    return _MOST_BETWEEN_WALLS if _is_walled_in(chain, projection) else _FIRST_WINDOW


def _is_walled_in(chain: Chain, projection: Integers) -> bool:
    """Whether each coordinate has a wall on both sides, so that the states are finitely many."""
    normals = {wall.normal for wall in chain.model.walls}
    return all(tuple(row) in normals for row in np.concatenate([projection, -projection]).tolist())


def _refuse_wandering(chain: Chain, projection: Integers, outside: Sequence[sp.Expr]) -> None:
    bare = Space(chain, projection_for(chain, (), sp.false)[0])
    complete = bare.spread(_FIRST_WINDOW)
    if wanders(bare, projection):
        names = ", ".join(dict.fromkeys(map(to_text, outside)))
        if complete:  # the walk of the other coordinates is driven by a finite, irreducible chain
            raise NoAnswerError(f"the variables in {names} have no stationary law: nothing holds them back")
        raise NoAnswerError(f"a limit was not found: nothing seems to hold {names} back. Ask for a finite time")
