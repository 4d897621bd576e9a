"""How results show themselves in a terminal and in a notebook."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Sequence

from hopdrift._reports.document import Block


class Shown(ABC):
    @abstractmethod
    def _blocks(self) -> Sequence[Block]: ...

    def __str__(self) -> str:
        from hopdrift._reports.render.terminal import terminal_text

        return terminal_text(self._blocks(), min(shutil.get_terminal_size((120, 24)).columns, 140))

    def _repr_html_(self) -> str:
        from hopdrift._reports.render.html import html_fragment

        return html_fragment(self._blocks())
