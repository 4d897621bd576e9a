"""A table of estimates from sample paths."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import sympy as sp

from hopdrift._derive.algebra import TIME
from hopdrift._derive.errors import NoAnswerError, located, quoted
from hopdrift._derive.model import STOPPED_KINDS, TAIL_SHARE, Model, Quantity, Tally, cut, with_tallies, written_out

from ..expressions import at_values
from ..lattice.chain import Chain
from ..lattice.functions import Integers
from ..lattice.timed import Interventions
from ..table import Results, Row
from ..times import Time
from ..watch import Progress
from .estimators import Estimator, SampleMean, combined
from .paths import Sample, draw_paths
from .totals import PathTotal, column_of, estimate_with_totals

_MEANING = (
    "Each error is one standard error, not a bound: about one value in three lies further than that from the truth."
)
_FAR_MEMBERS = (
    f"The far members of an infinite family, with under {TAIL_SHARE:g} of its rate, are never drawn: "
    "a random number of 52 bits does not resolve them."
)
_FEW_PATHS = 100
_RARE, _SETTLED = "is a late limit that rests on ever rarer paths", "belongs to the stationary process"
# Why paths do not give a kind, and what they give in its place.
_UNMEASURED = {
    "scgf": (_RARE, "log(mean(exp(z*A)))/t for a small z"),
    "rate_function": (_RARE, "-log(prob(A >= a))/t, where a is v times t and above the mean"),
    "decay_rate": (_RARE, "-log(1 - hit(A))/t"),
    "cumulant_rate": ("is a late limit", "cumulant(A, k)/t"),
    "correlation": (_SETTLED, ""),
    "spectrum": (_SETTLED, "var(total(A))/t, which tends to its value at w = 0"),
    "entropy_production": ("needs the probability of every state, however rare", ""),
}


def _refusal(leaf: Quantity) -> str:
    """The rest of a sentence that begins with the quantity. It is empty where paths measure it."""
    if leaf.kind in STOPPED_KINDS and _totals(leaf):
        return "watches a total, which changes between jumps, and paths are tested only at jumps. Ask for its prob"
    why, instead = _UNMEASURED.get(leaf.kind, ("", ""))
    if leaf.along and not why:
        why, instead = "is a derivative", f"the quantity at two values of {leaf.along[-1]}"
    remedy = "Use `solve`" + (f", or simulate {instead}" if instead else "")
    return why and f"{why}, so a sample of finite paths does not give it. {remedy}"


def _totals(leaf: Quantity) -> list[Tally]:
    return [tally for tally in leaf.tallies if tally.is_total]


def _columns(leaf: Quantity) -> tuple[Tally, ...]:
    """Its counts, and then its totals."""
    return tuple(map(column_of, sorted(leaf.tallies, key=lambda tally: tally.is_total)))


def _with_all_jumps(model: Model) -> Model:
    """A steady model that moves as this one may at any time. It tells an estimator what is conserved."""
    if not (model.staging or model.is_timed):
        return model
    plain = cut(model.with_every_move(Interventions(model).starts))[0]
    return plain.outlined(jumps=tuple(replace(jump, rate=sp.S.One, guards=(sp.false,)) for jump in plain.jumps))


class Simulation:
    """Tables from one sample, which is drawn again only if it does not cover a request.

    Unless `whole_paths` are wanted, a path ends as soon as nothing that was asked for can change.
    """

    def __init__(self, model: Model, paths: int, seed: int, whole_paths: bool) -> None:
        self._model, self._chain = model, Chain(_with_all_jumps(model), cuts=True)
        self._paths, self._seed, self._whole_paths = paths, seed, whole_paths
        self._sample: Sample | None = None
        self._places: dict[Time, int] = {}
        self._targets: list[sp.Basic] = []
        self._until_hit = False
        self._counts: tuple[Tally, ...] = ()
        self._totals: dict[Tally, PathTotal] = {}
        self._chain_with = cache(self._new_chain)
        self._estimator = cache(
            lambda leaf: Estimator(leaf, self._chain_with(_columns(leaf)), has_one_start=not model.staging)
        )

    def _new_chain(self, columns: tuple[Tally, ...], t: sp.Expr | None = None) -> Chain:
        """With these columns after the variables, and the rates of the time t if one is given."""
        model = with_tallies(self._model, columns)
        if t is not None:
            return Chain(model.at_time(t), cuts=True)
        chain = Chain(_with_all_jumps(model), cuts=True) if columns else self._chain
        for jump in (jump for jump in chain.jumps if all(move == 0 for move in jump.moves[: len(self._model.state)])):
            raise NoAnswerError(
                f"{jump} moves no variable, so paths are drawn without it and cannot count it. "
                "Use `solve`, or leave it out of the model"
            )
        return chain

    def own_sample(self, quantities: Sequence[Quantity], times: Sequence[Time]) -> Sample:
        """In the model's own variables. It also serves those of the quantities that need no more."""
        return self.sample([q for q in quantities if not (q.tallies or any(map(_refusal, q.leaves)))], times)

    def sample(self, quantities: Sequence[Quantity], times: Sequence[Time]) -> Sample:
        leaves = [leaf for quantity in quantities for leaf in quantity.leaves]
        for leaf in filter(_refusal, leaves):
            raise NoAnswerError(f"{quoted(leaf.text)} {_refusal(leaf)}")
        tallies = dict.fromkeys(tally for leaf in leaves for tally in leaf.tallies)
        counts = tuple(tally for tally in tallies if not tally.is_total)
        self._chain_with(counts)  # refuses a count that would change the paths
        estimators = [self._estimator(leaf) for leaf in leaves if not _totals(leaf)]
        stopped = [estimator.absorbing for estimator in estimators if estimator.kind in STOPPED_KINDS]
        targets, until_hit = list(dict.fromkeys(stopped)), not self._whole_paths and len(stopped) == len(leaves)
        covered = self._places.keys() >= {*times} and {*self._targets} >= {*targets} and until_hit >= self._until_hit
        if self._sample is None or not covered or not {*self._counts, *self._totals} >= {*tallies}:
            self._sample = None  # its memory is needed
            totals = {tally: PathTotal(tally, self._chain) for tally in tallies if tally.is_total}
            model, integrands = with_tallies(self._model, counts), [total.excess for total in totals.values()]
            self._sample = draw_paths(model, times, self._paths, self._seed, targets, until_hit, integrands)
            self._places = dict(zip(times, self._sample.places, strict=True))
            self._targets, self._until_hit, self._counts, self._totals = targets, until_hit, counts, totals
        return self._sample

    def _own_columns(self, leaf: Quantity, states: Integers) -> Integers:
        width = len(self._model.variables)
        counts = [width + self._counts.index(tally) for tally in leaf.tallies if not tally.is_total]
        return states[:, [*range(width), *counts]] if counts else states[:, :width]

    def _estimate(self, leaf: Quantity, sample: Sample, time: Time) -> SampleMean:
        if leaf.kind in STOPPED_KINDS:
            target = self._targets.index((estimator := self._estimator(leaf)).absorbing)
            states = self._own_columns(leaf, sample.hit_states[:, target])
            return estimator.from_hits(sample.hit_times[:, target], states, float(time.value))
        states = self._own_columns(leaf, sample.states[:, self._places[time]])
        is_timed = (
            leaf.is_rate and self._model.between_events.is_timed
        )  # a rate of change reads the rates of its own time
        if leaf.is_rate and self._model.staging:
            raise NoAnswerError(f"with {self._model.staging}, paths do not give {quoted(leaf.text)}. Use `solve`")
        chain = (
            self._new_chain(_columns(leaf), sp.Rational(time.value)) if is_timed else self._chain_with(_columns(leaf))
        )
        if totals := _totals(leaf):
            integrals = dict(zip(self._totals, sample.totals[:, self._places[time]].T, strict=True))
            return estimate_with_totals(leaf, chain, states, [(self._totals[a], integrals[a]) for a in totals], time)
        return (Estimator(leaf, chain) if is_timed else self._estimator(leaf)).estimate(states, time)

    def _combined(self, quantity: Quantity, parts: Sequence[SampleMean], time: Time) -> SampleMean:
        with located(f"{quantity.text} at t = {time.text}"):
            whole = at_values(quantity.arguments[0], {**self._model.values, TIME: sp.Rational(time.value)})
            return combined(whole, dict(zip(dict(quantity.parts), parts, strict=True)))

    def table(self, quantities: Sequence[Quantity], times: Sequence[Time]) -> Results:
        sample = self.sample(quantities, times)
        rows: list[Row] = []
        unseen: dict[str, None] = {}
        fewest: float = self._paths
        progress = Progress("Averaging")
        for done, time in enumerate(times):
            progress(done / len(times))
            for quantity in quantities:
                parts = [self._estimate(leaf, sample, time) for leaf in quantity.leaves]
                unseen |= {leaf.text: None for leaf, part in zip(quantity.leaves, parts, strict=True) if part.unseen}
                fewest = min(fewest, *(part.paths for part in parts))
                found = self._combined(quantity, parts, time) if quantity.parts else parts[0]
                rows.append(Row(time.value, quantity.text, found.value, found.error, "estimate", time.text))
        notes = [_MEANING, *[_FAR_MEMBERS] * bool(written_out(self._model.between_events).families)]
        if unseen:
            notes.append(
                f"At one time or more, all paths gave the same {', '.join(unseen)}. The error there is the change that "
                "one differing path would make: 1/paths for a probability, and a rough guess for anything else."
            )
        if self._paths < _FEW_PATHS:
            notes.append("With so few paths the errors are themselves uncertain, and often too small.")
        elif fewest < _FEW_PATHS:
            notes.append(f"Only {fewest} paths meet a condition, so the error there is uncertain, and often too small.")
        details = {"paths": str(self._paths), "seed": str(self._seed), "jumps": str(sample.jumps)}
        return Results(self._model, "exact sample paths", tuple(rows), notes=tuple(notes), details=details)
