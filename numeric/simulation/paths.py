"""Runs the kernel: answers its questions, reports progress, and refuses what cannot finish.

On the discrete clock the wait for the next jump is geometric, so idle ticks cost nothing. The conditions of `hit` and
`passage` are tested after every jump.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
import sympy as sp

from hopdrift._derive.algebra import TIME
from hopdrift._derive.errors import InputError, LimitError, NoAnswerError
from hopdrift._derive.model import Model, cut

from ..lattice.chain import Chain
from ..lattice.functions import Floats, Integers
from ..lattice.timed import Interventions
from ..times import Time, require_whole_ticks
from ..watch import Progress, require_memory
from . import kernel
from .encoding import Encoding
from .thinning import fill_timed

_WORK_PER_CALL = 4_000_000  # jumps made, times jumps to choose from: a fraction of a second
_MOST_JUMPS = 1e12
_JUMPS_BEFORE_JUDGING = 2e7  # an early burst says little about the pace of a run
_SHORTEST_WAIT = 1e-15  # relative to the time reached; a shorter one is lost in rounding
_LATEST = {"discrete": 2**53 - 1, "continuous": 10**300}
_MOST_UNDRAWN = 1e-9  # the chance that a path misses a far member of a family
_MEMO_SLOTS = 2**16
_WORKING_ARRAYS = 12  # numbers for each path that an estimate needs at once
_THINNING_ARRAYS = 64  # and for each jump, where rates hold t


class Sample(NamedTuple):
    """Paths at the distinct times in rising order. `places` finds there each time that was asked for."""

    states: Integers  # path, time, variable
    hit_times: Floats  # path, target: when it first held, or inf if it had not by the last time
    hit_states: Integers  # path, target, variable: where that was
    totals: Floats  # path, time, integrand
    places: list[int]
    jumps: int


require_room = partial(require_memory, what="the sample", remedy="Ask for fewer paths or fewer times")


def _check_far_members(model: Model, states: Integers, t: float) -> None:
    """Where guards or walls block a family's near members, the far ones that are never drawn may be all that moves."""
    for family, rates in cut(model)[1]:
        last = states[:, -1]
        own = last[:, : len(model.variables) - len(model.tallies)]
        for state in (model.start_state, last[np.abs(own).sum(axis=1).argmax()]):
            place = {TIME: sp.Float(t), **dict(zip(model.state, map(sp.Integer, map(int, state)), strict=True))}
            if t * sum(abs(complex(scale.xreplace(place))) * share for scale, share in rates) > _MOST_UNDRAWN:
                raise NoAnswerError(
                    f"by this time the far members of {family} count, and they are never drawn. Give the range an end"
                )


def draw_paths(
    model: Model,
    times: Sequence[Time],
    paths: int,
    seed: int,
    targets: Sequence[Any] = (),
    until_hit: bool = False,
    integrands: Sequence[sp.Expr] = (),
) -> Sample:
    """Path k depends on the chain, the seed and k alone. With `until_hit` it halts once it has hit every target."""
    stops, places = np.unique([_stop(time, model.clock) for time in times], return_inverse=True)
    width = len(model.variables)
    recorded = len(stops) * (width + len(integrands)) + len(targets) * (width + 1)
    schedule = Interventions(model) if model.staging or model.is_timed else None
    model, per_jump = model.between_events, _THINNING_ARRAYS if schedule else 1
    require_room(8 * paths * (recorded + _WORKING_ARRAYS + per_jump * len(cut(model)[0].jumps) + width))
    states = np.empty((paths, len(stops), width), np.int64)
    hits = np.full((paths, len(targets)), np.inf), np.zeros((paths, len(targets), width), np.int64)
    totals = np.empty((paths, len(stops), len(integrands)))
    if schedule:
        jumps = fill_timed(
            cut(model)[0], schedule, stops, seed, targets, integrands, (states, *hits, totals, until_hit)
        )
        _check_far_members(model, states, float(stops[-1]))
        return Sample(states, *hits, totals, places.tolist(), jumps)
    encoding = Encoding(chain := Chain(model, cuts=True), targets, integrands)
    cursor, clock, state = np.zeros(6, np.int64), np.zeros(1), encoding.start.copy()
    key = np.random.SeedSequence(seed).generate_state(4, np.uint64)
    scratch = np.zeros(len(chain.jumps)), np.zeros(len(targets), bool), np.zeros(encoding.logic_depth, np.int64)
    walker = (cursor, clock, state, np.zeros(4, np.uint64), key, *scratch, np.zeros((len(integrands), 2)))
    memo, record = _Memo(encoding), (stops, states, *hits, totals, until_hit)
    burst = max(_WORK_PER_CALL // (len(chain.jumps) + 2), 1)
    arguments = (encoding.tables, encoding.programs, memo.arrays, walker, record, chain.discrete, burst)
    kernel.run.compile(tuple(map(numba.typeof, arguments)))  # before the clock that predicts the time left
    pace = _Pace(chain, paths, float(stops[-1]))
    while (reason := kernel.run(*arguments)) != kernel.FINISHED:
        here, subject = state[None, :width], int(cursor[kernel.SUBJECT])
        if reason == kernel.ASKING:
            memo.answer(subject, int(cursor[kernel.SLOT]), here)
        elif reason == kernel.BAD_RATE:
            chain.refuse(here[0])
        elif reason == kernel.BAD_CONDITION:
            chain.decided(targets[subject], here)
            raise NoAnswerError(f"the condition of a hit cannot be decided {chain.at(here[0])}")
        elif reason == kernel.TOO_FAR:
            raise LimitError(f"a path went past the limit of 2**53, {chain.at(here[0])}. Ask for an earlier time")
        pace.note(int(cursor[kernel.PATH]), float(clock[0]), int(cursor[kernel.JUMPS]), here[0])
    _check_far_members(model, states, float(stops[-1]))
    return Sample(states, *hits, totals, places.tolist(), int(cursor[kernel.JUMPS]))


def _stop(time: Time, clock: str) -> float:
    if not time.finite:
        raise InputError("a sample path cannot reach t = inf. Give a finite time, or use `solve` for the limit")
    require_whole_ticks([time] * (clock == "discrete"))
    if time.value > _LATEST[clock]:
        raise LimitError(f"t = {time.text} is past the limit of {_LATEST[clock]:.0e}. Ask for an earlier time")
    return float(time.value)


class _Memo:
    """Exact values that the kernel has asked for, in a hash table that it reads."""

    def __init__(self, encoding: Encoding) -> None:
        slots = _MEMO_SLOTS + 8 * len(encoding.formulas) if encoding.formulas else 1
        keys = np.full((slots, 1 + encoding.reads.shape[1]), kernel.EMPTY, np.int64)
        self.arrays: tuple[Integers, Floats] = keys, np.zeros(slots)
        self._encoding, self._used = encoding, 0

    def answer(self, formula: int, slot: int, here: Integers) -> None:
        keys, values = self.arrays
        if 2 * self._used > len(keys):  # start afresh; the kernel will ask again
            keys[:, 0], self._used = kernel.EMPTY, 0
            return
        keys[slot, 0], keys[slot, 1:] = formula, here[0] * self._encoding.reads[formula]
        values[slot] = self._encoding.formulas[formula](here)[0]
        self._used += 1


class _Pace:
    """Follows a run by its count of jumps, so that a refusal does not depend on the machine."""

    def __init__(self, chain: Chain, paths: int, end: float) -> None:
        self._chain, self._paths, self._end = chain, paths, end
        self._progress = Progress("Simulating")
        self._before = (-1, 0.0, 0)

    def note(self, path: int, t: float, jumps: int, state: Integers) -> None:
        share = (path + (t / self._end if t else 0)) / self._paths
        self._progress(share)
        old_path, old_t, old_jumps = self._before
        if jumps - old_jumps < 10**6:
            return
        self._before = path, t, jumps
        if path == old_path and t - old_t < _SHORTEST_WAIT * t * (jumps - old_jumps):
            raise LimitError(
                f"the process seems to explode: near t = {t:.6g} the jumps of path {path} come too fast for the clock "
                f"to advance, {self._chain.at(state)}. Bound the rates, or ask for an earlier time"
            )
        if jumps > _JUMPS_BEFORE_JUDGING and jumps > _MOST_JUMPS * share:
            raise LimitError(
                f"at its pace so far this run would pass the limit of {_MOST_JUMPS:.0e} jumps: after {jumps:,}, path "
                f"{path} of {self._paths:,} is at t = {t:.6g}, {self._chain.at(state)}. Ask for fewer paths or an "
                "earlier time, and check whether the rates grow without bound"
            )
