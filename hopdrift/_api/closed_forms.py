"""Values of the closed forms, and functions that compute them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from hopdrift._derive.errors import InputError, one_of
from hopdrift._derive.language import Number
from hopdrift._derive.model import Walls, parse_quantities, parse_quantity
from hopdrift._derive.theories import checked_theory
from hopdrift._numeric.arithmetic import checked_digits
from hopdrift._numeric.evaluators import METHODS, evaluate_closed_forms, mpmath_source, reflected
from hopdrift._numeric.times import read_times, times_for

from .model import ModelSource, as_model
from .table import Table


def evaluate(
    model: ModelSource,
    quantities: str | Sequence[str],
    t: Number | Iterable[Number] | None = None,
    digits: int = 15,
    origin_wall: str = "none",
    wall_shift: str = "written",
    method: str = "certified",
    reflection: str | None = None,
    theory: str | None = None,
    partial: bool = False,
) -> Table:
    """Closed forms at the times `t`, to `digits` significant digits. Each row names its `theory`.

    The `certified` method proves them. `mpmath` and `numpy` (float64) give estimates of their errors.
    With `partial`, a quantity or time that has no answer goes into the table's `refused` instead of raising.

    >>> import mpmath
    >>> mpmath.nstr(evaluate("ratchet", "mean(n_M - n_F)", t="inf").rows[0].value)
    '10.5'
    """
    loaded = as_model(model)
    wanted = parse_quantities(quantities, loaded, allow_late=True)
    times = times_for(wanted, t, loaded.clock)
    options = checked_digits(digits), Walls(origin_wall, wall_shift, reflection), one_of("method", method, METHODS)
    chosen = checked_theory(theory)
    return Table._of(
        lambda some, at: evaluate_closed_forms(loaded, some, at, *options, chosen, screened=True),
        wanted,
        times,
        partial,
    )


def reflected_moment(
    k: int,
    t: Number | Iterable[Number],
    start: Number,
    drift: Number,
    diffusion: Number,
    digits: int = 15,
    method: str = "certified",
    with_error: bool = False,
) -> Any:
    """The raw moment of order `k` of Brownian motion reflected at 0. A negative drift points towards the wall.

    It is an mpf, or with `with_error` a pair of value and error; several times give a list. With the `numpy` method
    any argument but `k` may be an array, and the result is a float64 array.

    >>> float(reflected_moment(2, 5, start=2, drift=0, diffusion=1))
    14.0
    """
    if one_of("method", method, METHODS) == "numpy":
        from hopdrift._numeric.evaluators.floats import reflected_moment_float64

        if with_error:
            raise InputError("the numpy method gives no error. Use the certified one")
        return reflected_moment_float64(
            reflected.checked_order(k), *map(reflected.as_floats, (t, start, drift, diffusion))
        )
    times = read_times(t)
    found = reflected.moments(k, times, start, drift, diffusion, checked_digits(digits), method)
    results: list[Any] = found if with_error else [value for value, _ in found]
    several = len(times) > 1 or (isinstance(t, Iterable) and not isinstance(t, str) and getattr(t, "ndim", 1) > 0)
    return results if several else results[0]


def numpy_function(
    model: ModelSource,
    quantity: str,
    origin_wall: str = "none",
    wall_shift: str = "written",
    reflection: str | None = None,
    theory: str | None = None,
) -> Callable[..., Any]:
    """A float64 function `f(t, **values)` for plots and fits. Time, parameters and start values may be arrays.

    >>> numpy_function("ratchet", "mean(n_M - n_F)")(float("inf"), w_F=[0.1, 0.2]).round(6)
    array([5.5, 3. ])
    """
    from hopdrift._numeric.evaluators.floats import functions

    loaded = as_model(model)
    return functions.numpy_function(
        loaded, parse_quantity(quantity, loaded), Walls(origin_wall, wall_shift, reflection), theory
    )


def export(
    model: ModelSource,
    quantity: str,
    to: str = "mpmath",
    name: str = "quantity",
    origin_wall: str = "none",
    wall_shift: str = "written",
    reflection: str | None = None,
    theory: str | None = None,
) -> str:
    """The source of a module that computes the quantity without hopdrift, in `mpmath` or in `numpy`."""
    from hopdrift._numeric.evaluators.floats import numpy_source

    loaded, write = as_model(model), {"mpmath": mpmath_source, "numpy": numpy_source}
    wanted, walls = parse_quantity(quantity, loaded), Walls(origin_wall, wall_shift, reflection)
    return write[one_of("target", to, write)](loaded, wanted, walls, name, theory)
