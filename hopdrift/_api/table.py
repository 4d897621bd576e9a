"""Tables of results, as users get them."""

from collections.abc import Sequence
from typing import Any

from hopdrift._api.shown import Shown
from hopdrift._numeric import table as core
from hopdrift._numeric.table import Row
from hopdrift._reports.document import Block
from hopdrift._reports.tables import table_blocks, table_csv, table_json

__all__ = ["Row", "Table"]


class Table(core.Table, Shown):
    """`rows` in the order asked for, each with `t`, `quantity`, `value`, `error` and `error_kind`."""

    @classmethod
    def _of(cls, table: core.Table) -> "Table":
        return cls(**vars(table))

    def _blocks(self) -> Sequence[Block]:
        return table_blocks(self)

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints. Numbers are strings."""
        return table_json(self)

    def to_csv(self) -> str:
        return table_csv(self)
