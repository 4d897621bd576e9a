"""The name that each SBML id gets: its own, wherever a model can declare that."""

from collections.abc import Collection, Iterable
from itertools import count

from ..language import FUNCTIONS, folded

_OURS = ("t", "and", "or", "not", *FUNCTIONS)
_LONGEST = 64


class Naming:
    def __init__(self, ids: Iterable[str], reserved: Collection[str]) -> None:
        self._reserved = {*_OURS, *reserved}
        self._ids = {folded(one) for one in ids}
        self._given: set[str] = set()
        self.changes: list[str] = []

    def name(self, wanted: str, described: str = "", reserved: Collection[str] = ()) -> str:
        """A free name near `wanted`. Only the owner of an id, which is not `described` otherwise, may take that id."""
        stem = (wanted if wanted[0].isalpha() else f"x{wanted}")[:_LONGEST]
        names = (f"{stem[: _LONGEST - 6]}_{number}" if number else stem for number in count())
        name = next(
            name
            for name in names
            if not any(folded(name) in taken for taken in (self._reserved, self._given, reserved))
            and (folded(name) not in self._ids or (name == wanted and not described))
        )
        self._given.add(folded(name))
        if described or name != wanted:
            self.changes.append(f"{described or wanted} is called {name}")
        return name
