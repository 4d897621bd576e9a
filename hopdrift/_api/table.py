"""Tables of results, as users get them."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import mpmath

from hopdrift._derive.errors import NoAnswerError, one_of
from hopdrift._derive.model import Quantity
from hopdrift._numeric import table as core
from hopdrift._numeric.salvage import Tabulator, tabulate
from hopdrift._numeric.table import Row
from hopdrift._numeric.times import Time
from hopdrift._reports.document import Block
from hopdrift._reports.results.tables import table_blocks, table_csv, table_json

from .shown import Shown

if TYPE_CHECKING:
    import numpy as np


class Table(core.Results, Shown):
    """`rows` in the order asked for, each with `t`, `quantity`, `value`, `error`, `error_kind` and `theory`.

    In a partial table, `refused` holds the rest, each with `t`, `quantity` and `reason`.
    """

    @classmethod
    def _of(cls, compute: Tabulator, quantities: Sequence[Quantity], times: Sequence[Time], partial: bool) -> "Table":
        table = tabulate(compute, quantities, times, partial)
        return cls(**vars(replace(table, notes=(*table.model.notes, *table.notes))))

    def _blocks(self) -> Sequence[Block]:
        return table_blocks(self)

    def column(self, quantity: str) -> list[Any]:
        """The values of one quantity, spelt as it was asked for, time by time."""
        for refusal in self.refused:  # a shorter list would pair values with the wrong times
            if refusal.quantity == quantity:
                raise NoAnswerError(f"{quantity} has no value at t = {refusal.t_text}. Read its others from `rows`")
        return super().column(one_of("quantity", quantity, dict.fromkeys(row.quantity for row in self.rows)))

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints. Numbers are strings."""
        return table_json(self)

    def to_csv(self) -> str:
        return table_csv(self)

    def to_numpy(self) -> "np.ndarray[Any, Any]":
        """A structured array with one record for each row: `t`, `quantity`, `value`, `error` and `error_kind`.

        Numbers are float64, and `error` grows by what that rounding loses. `rows` keeps every digit.
        """
        import numpy as np

        width = max((len(row.quantity) for row in self.rows), default=1)
        columns = [("t", "f8"), ("quantity", f"U{width}"), ("value", "f8"), ("error", "f8"), ("error_kind", "U8")]
        return np.array([_float_record(row) for row in self.rows], dtype=columns)

    def to_pandas(self) -> Any:
        """The records of `to_numpy` as a DataFrame, with `notes` and each row's `theory` in `attrs`. Needs pandas."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas. Run `pip install pandas`, or use to_numpy") from error
        frame = pandas.DataFrame(self.to_numpy())
        frame.attrs["notes"] = list(self.notes)
        frame.attrs["theory"] = [row.theory for row in self.rows]
        return frame


def _float_record(row: Row) -> tuple[float, str, float, float, str]:
    value, error = float(row.value), float(row.error)
    if sys.float_info.max < row.t < math.inf or (math.isinf(value) and value != row.value):
        raise NoAnswerError(f"{row.quantity} at t = {row.t_text} is too large for float64. Read it from `rows`")
    if math.isfinite(value) and (value != row.value or error != row.error):
        lost = abs(float(mpmath.fsub(row.value, value, prec=53, rounding="u")))
        # Two steps up cover the rounding of the error and of this sum, and an underflow of either part.
        error = math.nextafter(math.nextafter(error + lost, math.inf), math.inf)
    return float(row.t), row.quantity, value, error, row.error_kind
