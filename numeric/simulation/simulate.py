"""A table of estimates from sample paths."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from hopdrift._derive.algebra import TIME
from hopdrift._derive.errors import located
from hopdrift._derive.model import STOPPED_KINDS, TAIL_SHARE, Model, Quantity, cut, written_out

from ..expressions import at_values
from ..lattice.chain import Chain
from ..table import Results, Row
from ..times import Time
from ..watch import Progress
from .estimators import Estimator, SampleMean, combined
from .paths import Sample, draw_paths

_MEANING = (
    "Each error is one standard error, not a bound: about one value in three lies further than that from the truth."
)
_FAR_MEMBERS = (
    f"The far members of an infinite family, with under {TAIL_SHARE:g} of its rate, are never drawn: "
    "a random number of 52 bits does not resolve them."
)
_FEW_PATHS = 100


def _with_all_jumps(model: Model) -> Model:
    """A steady model that moves as this one may at any time. It tells an estimator what is conserved."""
    if not model.is_timed:
        return model
    plain = cut(model)[0]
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

    def sample(self, quantities: Sequence[Quantity], times: Sequence[Time]) -> Sample:
        estimators = [Estimator(leaf, self._chain) for quantity in quantities for leaf in quantity.leaves]
        stopped = [estimator.absorbing for estimator in estimators if estimator.kind in STOPPED_KINDS]
        targets, until_hit = list(dict.fromkeys(stopped)), not self._whole_paths and len(stopped) == len(estimators)
        covered = self._places.keys() >= {*times} and {*self._targets} >= {*targets} and until_hit >= self._until_hit
        if self._sample is None or not covered:
            self._sample = None  # its memory is needed
            self._sample = draw_paths(self._model, times, self._paths, self._seed, targets, until_hit)
            self._places = dict(zip(times, self._sample.places, strict=True))
            self._targets, self._until_hit = targets, until_hit
        return self._sample

    def _estimate(self, leaf: Quantity, estimator: Estimator, sample: Sample, time: Time) -> SampleMean:
        if self._model.is_timed and leaf.is_rate:  # a rate of change reads the rates of its own time
            estimator = Estimator(leaf, Chain(self._model.at_time(sp.Rational(time.value)), cuts=True))
        if estimator.kind in STOPPED_KINDS:
            target = self._targets.index(estimator.absorbing)
            return estimator.from_hits(sample.hit_times[:, target], sample.hit_states[:, target], float(time.value))
        return estimator.estimate(sample.states[:, self._places[time]]) if time.value else estimator.exactly_at_start()

    def _combined(self, quantity: Quantity, parts: Sequence[SampleMean], time: Time) -> SampleMean:
        with located(f"{quantity.text} at t = {time.text}"):
            whole = at_values(quantity.arguments[0], {**self._model.values, TIME: sp.Rational(time.value)})
            return combined(whole, dict(zip(dict(quantity.parts), parts, strict=True)))

    def table(self, quantities: Sequence[Quantity], times: Sequence[Time]) -> Results:
        sample = self.sample(quantities, times)
        estimators = {leaf: Estimator(leaf, self._chain) for quantity in quantities for leaf in quantity.leaves}
        rows: list[Row] = []
        unseen: dict[str, None] = {}
        progress = Progress("Averaging")
        for done, time in enumerate(times):
            progress(done / len(times))
            for quantity in quantities:
                parts = [self._estimate(leaf, estimators[leaf], sample, time) for leaf in quantity.leaves]
                unseen |= {
                    estimators[leaf].text: None
                    for leaf, part in zip(quantity.leaves, parts, strict=True)
                    if part.unseen
                }
                found = self._combined(quantity, parts, time) if quantity.parts else parts[0]
                text = quantity.text or estimators[quantity].text
                rows.append(Row(time.value, text, found.value, found.error, "estimate", time.text))
        notes = [_MEANING, *[_FAR_MEMBERS] * bool(written_out(self._model).families)]
        if unseen:
            notes.append(
                f"At one time or more, all paths gave the same {', '.join(unseen)}. The error there is the change that "
                "one differing path would make: 1/paths for a probability, and a rough guess for anything else."
            )
        if self._paths < _FEW_PATHS:
            notes.append("With so few paths the errors are themselves uncertain, and often too small.")
        details = {"paths": str(self._paths), "seed": str(self._seed), "jumps": str(sample.jumps)}
        return Results(self._model, "exact sample paths", tuple(rows), notes=tuple(notes), details=details)
