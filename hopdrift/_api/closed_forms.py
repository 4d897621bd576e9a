"""Values of the closed forms."""

from collections.abc import Iterable, Sequence
from typing import Any

from hopdrift._api.model import ModelSource, as_model
from hopdrift._api.table import Table
from hopdrift._derive.continuum import Walls
from hopdrift._derive.exact import Number
from hopdrift._derive.quantity import parse_quantities
from hopdrift._numeric.certified import checked_digits
from hopdrift._numeric.evaluate import evaluate_closed_forms
from hopdrift._numeric.reflected import certified_moment
from hopdrift._numeric.times import read_times


def evaluate(
    model: ModelSource,
    quantities: str | Sequence[str],
    t: Number | Iterable[Number],
    digits: int = 15,
    origin_wall: str = "none",
    wall_shift: str = "written",
) -> Table:
    """The continuum's closed forms at the times `t`, each with `digits` proved digits.

    >>> import mpmath
    >>> mpmath.nstr(evaluate("ratchet", "mean(n_M - n_F)", t="inf").rows[0].value)
    '10.5'
    """
    loaded = as_model(model)
    wanted, times = parse_quantities(quantities, loaded), read_times(t, loaded.clock)
    return Table._of(
        evaluate_closed_forms(loaded, wanted, times, checked_digits(digits), Walls(origin_wall, wall_shift))
    )


def reflected_moment(k: int, t: Number, start: Number, drift: Number, diffusion: Number, digits: int = 15) -> Any:
    """The raw moment of order `k` of Brownian motion reflected at 0, as an mpf. A negative drift points to the wall.

    >>> float(reflected_moment(2, 5, start=2, drift=0, diffusion=1))
    14.0
    """
    return certified_moment(k, t, start, drift, diffusion, checked_digits(digits))[0]
