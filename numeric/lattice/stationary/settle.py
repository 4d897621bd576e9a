"""Widening the window until it holds every state, or until the proved bound on the rest is small enough."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from hopdrift._derive.algebra import Ball, precision, to_text
from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import Field, Model

from ...watch import Progress
from ..chain import Chain, NoBracketError, Space
from ..functions import Integers
from .graph import Graph
from .lyapunov import Lyapunov, find_lyapunov
from .pieces import piecewise_lyapunov
from .region import Shape
from .residues import with_residues
from .rewards import final_means
from .states import projection_for, wanders
from .window_law import LateLaw, WindowLaw, law_of_graph

_FIRST_WINDOW, MOST_STATES, _MOST_BETWEEN_WALLS = 1_000, 64_000, 512_000
_MOST_WHEN_NEAR = 256_000  # where a proof is in hand, and the window only a little too small
_FEW_STATES = 2_000
_WIDE_LAYER = 32  # of states. Thinner layers are found faster one by one, and eliminated cheaply
LOOSEST = 1e-10  # the relative bound that is still reported from the largest window


def late_means(
    model: Model, fields: Sequence[Field], absorbing: Any, bits: int, working_bits: int, wants_digits: bool
) -> tuple[list[Ball], bool]:
    """Proved means, with what lies outside below 2^-bits of each if it can be; and whether more bits would help."""
    with precision(working_bits):
        chain, fields = with_residues(model, fields, absorbing)
        if stopped := final_means(chain, fields):
            return stopped, True
        projection = settling_coordinates(chain, fields)
        law, means = _settle(chain, projection, fields, bits, wants_digits)
        pairs = zip(fields, means, strict=True)
        # A sparse solve may not resolve the rare states that make up a mean. Elimination does, where it is affordable.
        if not law.precise and len(law.places) <= MOST_STATES and any(_is_loose(law, *pair) for pair in pairs):
            with suppress(NoAnswerError):
                law, means = _settle(chain, projection, fields, bits, wants_digits, sparse=False)
        return means, law.precise


def _is_loose(law: LateLaw, field: Field, mean: Ball) -> bool:
    return bool(mean.rad() > 10 * LOOSEST * abs(mean.mid()) and mean.rad() > 10 * LOOSEST * law.scale(field).mid())


def late_law(chain: Chain, coordinates: Sequence[Field]) -> LateLaw:
    with precision(128):
        return _settle(chain, settling_coordinates(chain, coordinates), [Field(sp.true)], 60, False)[0]


def _settle(
    chain: Chain, projection: Integers, fields: Sequence[Field], bits: int, wants_digits: bool, sparse: bool = True
) -> tuple[LateLaw, list[Ball]]:
    space, best = Space(chain, projection), None
    for law, sizes in late_laws(space, fields, wants_digits, sparse=sparse):
        parts = [law.mean(field, size) for field, size in zip(fields, sizes, strict=True)]
        answer = law, [mean + arb(0, error) for mean, error in parts]
        # A mean that is 0, or is lost in rounding, has no relative bound to wait for.
        floors = [(mean.rad() if not mean.is_zero() else arb(2) ** (-2 * bits)) for mean, _ in parts]
        pairs = list(zip(parts, floors, strict=True))
        if all(error <= abs(mean.mid()) * arb(2) ** -bits + floor for (mean, error), floor in pairs):
            return answer
        if all(error <= abs(mean.mid()) * LOOSEST + floor for (mean, error), floor in pairs):
            best = answer
        if best and (len(space.moves) >= MOST_STATES or law.outside.contains(0)):  # rounding hides what is left
            break
    if best is None:
        raise NoAnswerError(
            f"a limit was not found: the process reaches more than {len(space.moves):,} states, and the share of the "
            "rest could not be proved small. It may drift or spread for ever, or settle further out. "
            "Ask for a finite time, or bound the variables with constraints"
        )
    return best


def settling_coordinates(chain: Chain, fields: Sequence[Field]) -> Integers:
    """The projection that the fields need. Refuses one that is seen to wander for ever."""
    projection, outside = projection_for(chain, fields, chain.absorbing)
    if outside and not chain.absorbs:
        _refuse_wandering(chain, projection, outside)
    return projection


def late_laws(
    space: Space, fields: Sequence[Field], wants_digits: bool, patient: bool = True, sparse: bool = True
) -> Iterator[tuple[LateLaw, list[Ball]]]:
    """The law on ever larger windows, each with the sizes that the fields can have on the mass that it misses.

    Unless `patient`, the search ends soon where no law is in sight.
    """
    chain, projection = space.chain, space.projection

    @cache
    def across_axes() -> Lyapunov | None:
        with suppress(NoBracketError):
            if sp.Tuple(*(jump.rate for jump in chain.jumps)).has(sp.Min, sp.Max):
                return piecewise_lyapunov(chain, projection, fields)
        return None

    proof_for = cache(lambda shape: find_lyapunov(chain, projection, shape, fields) or across_axes())
    is_small = space.spread(_FIRST_WINDOW // 10) or (not _is_wide(space) and space.spread(_FIRST_WINDOW))
    size = _FIRST_WINDOW if is_small else first_window(chain, projection)
    if size > _FIRST_WINDOW and _is_wide(space) and sparse and not wants_digits:
        graph = Graph(chain, projection)
        if len(graph.states) > _FEW_STATES and (law := law_of_graph(graph)):
            yield law, [arb(0)] * len(fields)
            return
    progress = Progress("the stationary law")
    while True:
        progress(0)
        complete = space.spread(size)
        window = WindowLaw(space, wants_digits or (complete and patient), sparse)
        law, proof = None, None if complete else proof_for(Shape.of(space.states, projection))
        if complete or proof or all(field.is_condition for field in fields):
            guesses = [] if complete else window.classes.likely_recurrent()
            alone = proof is not None and len(guesses) == 1 and not window.classes.closed
            shapes = (Shape.of([space.states[place] for place in members], projection) for members in guesses)
            proofs = [proof] if alone else list(map(proof_for, shapes))
            infinite = [(members, own) for members, own in zip(guesses, proofs, strict=True) if own]
            if law := window.law(proof, infinite):
                sizes = [[int(field.is_condition) for field in fields], *(own.sizes for _, own in infinite)]
                yield law, [arb(max(column)) for column in zip(*sizes, strict=True)]
        is_near = law is not None and law.outside < 1e-3 and _is_wide(space)
        if patient:
            most = _MOST_WHEN_NEAR if is_near and sparse else MOST_STATES
        else:
            most = _FIRST_WINDOW * (16 if proof or law else 4)
        if complete or size >= most:
            return
        size *= 2


def _is_wide(space: Space) -> bool:
    return len(space.states) - len(space.moves) >= _WIDE_LAYER


def first_window(chain: Chain, projection: Integers) -> int:
    return _MOST_BETWEEN_WALLS if _is_walled_in(chain, projection) else _FIRST_WINDOW


def _is_walled_in(chain: Chain, projection: Integers) -> bool:
    """Whether the walls leave the jumps no way out, so that the states are finitely many. It only guides the search."""
    walls = [wall.normal for wall in chain.walls]
    if all(tuple(row) in walls for row in np.concatenate([projection, -projection]).tolist()):
        return True
    moves = chain.fixed_moves if chain.has_steps else np.eye(len(chain.variables))
    rises, rank = moves @ np.reshape(walls, (-1, moves.shape[1])).T, np.linalg.matrix_rank
    if not walls or not rank(np.hstack([rises, moves @ projection.T])) == rank(rises) < len(walls):
        return False
    # No move changes some sum of the heights, with positive weights.
    if not rises.sum(axis=1).any():
        return True
    from scipy.optimize import nnls

    return bool(nnls(rises.astype(float), -rises.sum(axis=1, dtype=float))[1] < 1e-9)


def _refuse_wandering(chain: Chain, projection: Integers, outside: Sequence[sp.Expr]) -> None:
    bare = Space(chain, projection_for(chain, (), sp.false)[0])
    complete = bare.spread(_FIRST_WINDOW)
    if wanders(bare, projection):
        names = ", ".join(dict.fromkeys(map(to_text, outside)))
        if complete:  # the walk of the other coordinates is driven by a finite, irreducible chain
            raise NoAnswerError(f"the variables in {names} have no stationary law: nothing holds them back")
        raise NoAnswerError(f"a limit was not found: nothing seems to hold {names} back. Ask for a finite time")
