"""A table of estimates from sample paths."""

from collections.abc import Sequence

from hopdrift._derive.model import Model, Quantity

from ..lattice.chain import Chain
from ..table import Row, Table
from ..times import Time
from ..watch import Progress
from .estimators import Estimator
from .paths import Sample, draw_paths

_MEANING = (
    "Each error is one standard error, not a bound: about one value in three lies further than that from the truth."
)
_FEW_PATHS = 100


def simulate_quantities(
    model: Model, quantities: Sequence[Quantity], times: Sequence[Time], paths: int, seed: int, whole_paths: bool
) -> tuple[Table, Sample]:
    """Unless `whole_paths` are wanted, a path ends as soon as nothing that was asked for can change."""
    chain = Chain(model)
    estimators = [Estimator(quantity, chain) for quantity in quantities]
    targets = list(dict.fromkeys(estimator.absorbing for estimator in estimators if estimator.kind == "hit"))
    until_hit = not whole_paths and all(estimator.kind == "hit" for estimator in estimators)
    sample = draw_paths(chain, times, paths, seed, targets, until_hit)
    rows: list[Row] = []
    unseen: dict[str, None] = {}
    progress = Progress("Averaging")
    for done, (time, place) in enumerate(zip(times, sample.places, strict=True)):
        progress(done / len(times))
        for estimator in estimators:
            hit = sample.hits[:, place, targets.index(estimator.absorbing)] if estimator.kind == "hit" else None
            found = estimator.estimate(sample.states[:, place], hit) if time.value else estimator.exactly_at_start()
            rows.append(Row(time.value, estimator.text, found.value, found.error, "estimate", time.text))
            if found.unseen:
                unseen[estimator.text] = None
    notes = [_MEANING]
    if unseen:
        notes.append(
            f"At one time or more, all paths gave the same {', '.join(unseen)}. The error there is the change that "
            "one differing path would make: 1/paths for a probability, and a rough guess for anything else."
        )
    if paths < _FEW_PATHS:
        notes.append("With so few paths the errors are themselves uncertain, and often too small.")
    details = {"paths": str(paths), "seed": str(seed), "jumps": str(sample.jumps)}
    return Table(model, "exact sample paths", tuple(rows), notes=tuple(notes), details=details), sample
