"""Values, distributions and the generator on the lattice."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import sympy as sp

from hopdrift._derive.algebra import substitute
from hopdrift._derive.errors import located
from hopdrift._derive.language import Number, fields, integer, parse_comparisons
from hopdrift._derive.model import parse_quantities
from hopdrift._numeric.arithmetic import checked_digits
from hopdrift._numeric.lattice.chain import generator_matrix
from hopdrift._numeric.lattice.integrator import checked_tolerance
from hopdrift._numeric.solve import Law, distributions, solve_quantities
from hopdrift._numeric.times import read_times, times_for
from hopdrift._numeric.watch import watched
from hopdrift._reports.output.files import check_target, save_laws

from .model import ModelSource, as_model
from .table import Table


def solve(
    model: ModelSource,
    quantities: str | Sequence[str],
    t: Number | Iterable[Number] | None = None,
    tol: Number | None = None,
    digits: int | None = None,
    memory: int | str | None = None,
    progress: Callable[[str], None] | None = None,
    partial: bool = False,
) -> Table:
    """Integrate the master equation. Each error is at most `tol` times the size of its quantity.

    Without `tol` the aim is 1e-10, and each row's `error` says what was reached. With `digits` the values are mpf
    with that many proved digits. `progress` is called with a line of text during long runs.
    With `partial`, a quantity or time that has no answer goes into the table's `refused` instead of raising.

    >>> round(solve("ratchet", "mean(n_M)", t=133).rows[0].value, 6)
    13.706739
    """
    loaded = as_model(model)
    wanted = parse_quantities(quantities, loaded)
    times = times_for(wanted, t, loaded.clock)
    with watched(progress, memory):
        count = None if digits is None else checked_digits(digits)
        aim = checked_tolerance(tol)
        return Table._of(lambda some, at: solve_quantities(loaded, some, at, aim, count), wanted, times, partial)


def distribution(
    model: ModelSource,
    t: Number | Iterable[Number],
    of: str | Sequence[str] | None = None,
    save: str | os.PathLike[str] | None = None,
    memory: int | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> list[Law]:
    """The joint law of the variables at each time, or that of the combinations `of`. `save` names a CSV or NPZ file.

    >>> (gap,) = distribution("ratchet", "inf", of="n_M - n_F")
    >>> int(gap.states[0, 0]), round(float(gap.probabilities[0]), 6)
    (1, 0.087303)
    """
    loaded = as_model(model)
    names = list(map(fields.text, fields.listed(of or loaded.variables)))
    check_target(save, (".csv", ".npz"))
    with watched(progress, memory):
        laws = distributions(loaded, read_times(t, loaded.clock), names)
        if save is not None:
            save_laws(laws, Path(save))
    return laws


def generator(model: ModelSource, within: str | Sequence[str] = (), max_states: int = 200_000) -> tuple[Any, Any]:
    """The generator Q as a SciPy sparse matrix, and its states as the rows of an array.

    Q[i, j] is the rate from state i to state j, so a row vector obeys dp/dt = p Q; on the discrete clock a tick is
    I + Q. The states are those that the start reaches inside the conditions `within`. A jump out of them is a loss.

    >>> Q, states = generator("ratchet", within="n_M <= 3")
    >>> states.tolist(), float(Q[0, 1])
    ([[1, 2], [1, 3], [2, 3]], 0.475)
    """
    loaded = as_model(model)
    with located("within"):
        conditions = [c for text in fields.listed(within) for c in parse_comparisons(fields.text(text), loaded.names)]
    return generator_matrix(loaded, substitute(sp.And(*conditions), loaded.values), integer(max_states, least=1))
