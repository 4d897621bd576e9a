"""Time, the symbols of users' names, and the symbols that a derivation introduces."""

from functools import lru_cache
from typing import Any

import sympy as sp


@lru_cache(maxsize=1 << 16)
def symbol(name: str) -> sp.Symbol:
    """The SymPy symbol of a user's name. It is real, and nothing else is assumed."""
    return sp.Symbol(name, real=True)


TIME = symbol("t")


class Label(sp.Symbol):  # type: ignore[misc]
    """A symbol that a derivation introduces, with its own LaTeX. It never equals a user's symbol."""

    __slots__ = ("tex",)
    tex: str

    def __new__(cls, name: str, tex: str) -> "Label":
        label: Label = sp.Symbol.__xnew__(cls, name, real=True)
        label.tex = tex
        return label

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.name, self.tex), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.tex)

    def _latex(self, printer: Any) -> str:
        return self.tex
