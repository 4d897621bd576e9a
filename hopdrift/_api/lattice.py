"""Values on the lattice."""

from collections.abc import Iterable, Sequence

from hopdrift._api.model import ModelSource, as_model
from hopdrift._api.table import Table
from hopdrift._derive.errors import located
from hopdrift._derive.exact import Number, exact
from hopdrift._derive.quantity import parse_quantities
from hopdrift._numeric.lattice.solve import solve_lattice
from hopdrift._numeric.times import read_times


def solve(
    model: ModelSource, quantities: str | Sequence[str], t: Number | Iterable[Number], tol: Number | None = None
) -> Table:
    """Integrate the master equation. Each error is at most `tol` times the size of its quantity.

    Without `tol` the aim is 1e-10, and each row's `error` says what was reached.

    >>> round(solve("ratchet", "mean(n_M)", t=133).rows[0].value, 6)
    13.706739
    """
    loaded = as_model(model)
    with located("tol"):
        tolerance = None if tol is None else float(exact(tol))
    return Table._of(
        solve_lattice(loaded, parse_quantities(quantities, loaded), read_times(t, loaded.clock), tolerance)
    )
