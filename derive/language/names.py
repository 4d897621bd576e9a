"""The names that users declare, and the spellings under which they may refer to them."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from ..errors import InputError, quoted, unknown

V = TypeVar("V")

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau"
GREEK = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", f"{_LOWER} upsilon phi chi psi omega".split(), strict=True))
GREEK |= {letter.upper(): name.capitalize() for letter, name in GREEK.items()}


def folded(name: str) -> str:
    """One key for all spellings of a name: λ and lambda, the micro sign and μ."""
    if name.isascii():
        return name
    return "".join(GREEK.get(letter, letter) for letter in unicodedata.normalize("NFKC", name))


def is_name_character(character: str) -> bool:
    return character == "_" or character.isalpha() or character in "0123456789₀₁₂₃₄₅₆₇₈₉"


def checked_name(name: object) -> str:
    """A name that may be declared."""
    if not isinstance(name, str):
        raise InputError(f"a name must be text, not {quoted(name)}")
    name = unicodedata.normalize("NFC", name.strip())
    if not (0 < len(name) <= 64 and name[0].isalpha() and all(map(is_name_character, name))):
        raise InputError(f"{quoted(name)} is not a name: use a letter, then up to 63 letters, digits or underscores")
    if folded(name) == "t":
        raise InputError("'t' is time and cannot be declared. Choose another name, such as 't_1'")
    return name


class Names(Mapping[str, V]):
    """An immutable mapping that finds a name under any of its spellings."""

    def __init__(self, items: Iterable[tuple[str, V]] = ()) -> None:
        self._items: dict[str, tuple[str, V]] = {}
        for name, value in items:
            if folded(name) in self._items:
                earlier = self._items[folded(name)][0]
                also = "" if earlier == name else f" (it is the same name as {earlier!r})"
                raise InputError(f"the name {name!r} is given twice{also}")
            self._items[folded(name)] = (name, value)

    def __getitem__(self, name: str) -> V:
        return self._items[folded(str(name))][1]

    def __iter__(self) -> Iterator[str]:
        return (name for name, _ in self._items.values())

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.values()))

    def __repr__(self) -> str:
        return repr(dict(self))

    def including(self, name: str, value: V) -> "Names[V]":
        if name in self:
            return Names([*self.items(), (name, value)])  # words the error
        return self._of({**self._items, folded(name): (name, value)})

    def with_values(self, values: Mapping[str, Any]) -> "Names[Any]":
        """The same names, in the same order. `values` spells them as they are declared."""
        return self._of({key: (name, values[name]) for key, (name, _) in self._items.items()})

    @staticmethod
    def _of(items: dict[str, tuple[str, Any]]) -> "Names[Any]":
        names: Names[Any] = Names()
        names._items = items
        return names

    def values(self) -> list[V]:  # type: ignore[override]  # these two are far quicker than views
        return [value for _, value in self._items.values()]

    def items(self) -> list[tuple[str, V]]:  # type: ignore[override]
        return list(self._items.values())

    def spelling(self, name: object, kind: str) -> str:
        """The declared spelling of `name`, or an error with a suggestion."""
        key = folded(str(name).strip())
        if key not in self._items:
            raise unknown(kind, name, self)
        return self._items[key][0]


def with_names(names: Mapping[str, V], more: Mapping[str, V]) -> Names[V]:
    """The names, where those in `more` win."""
    added = Names(more.items())
    return Names([*((name, value) for name, value in names.items() if name not in added), *added.items()])
