"""The parts of SBML that make no jump process on whole numbers. A refusal names all that a file has."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError, quoted

_MOST_ALIKE = 3


class Causes:
    def __init__(self) -> None:
        self._found: dict[str, list[str]] = {}  # by their kind

    def add(self, kind: str, cause: str) -> None:
        if cause not in (own := self._found.setdefault(kind, [])):
            own.append(cause)

    @contextmanager
    def gathering(self, kind: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(kind, str(error))

    def refuse(self) -> None:
        """If there is any."""
        lines = []
        for kind, own in self._found.items():
            lines += [*own[:_MOST_ALIKE], *[f"and {len(own) - _MOST_ALIKE} more {kind}"] * (len(own) > _MOST_ALIKE)]
        if len(lines) == 1:
            raise InputError(lines[0])
        if lines:
            raise InputError(
                "it cannot be read, for these causes:" + "".join(f" ({n}) {line}." for n, line in enumerate(lines, 1))
            )


def note_unsupported(model: Any, causes: Causes) -> None:
    if not model.getNumReactions() and (rules := sum(rule.isRate() for rule in model.getListOfRules())):
        raise InputError(
            f"there are no jumps in it: it has no reaction, and consists of {rules} rate rule{'s' * (rules > 1)}. "
            "A differential equation does not say what its noise is, so write its terms as reactions"
        )
    for rule in model.getListOfRules():
        if rule.isRate():
            cause = f"the rate rule for {quoted(rule.getVariable())} is not supported: counts change by jumps alone"
            causes.add("rate rules", f"{cause}. Write it as reactions")
        if rule.isAlgebraic():
            causes.add("rules", f"an algebraic rule{called(rule)} is not supported. Solve it, as an assignment rule")
    for constraint in model.getListOfConstraints():
        cause = f"an SBML constraint{called(constraint)} is not supported: it voids a run, and blocks no jump"
        causes.add("constraints", f"{cause}. Remove it")
    for reaction in model.getListOfReactions():
        name, law = f"the reaction {quoted(reaction.getId())}", reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            cause = f'{name} is fast, which is not supported. Give it a finite rate, and fast="false"'
            causes.add("fast reactions", cause)
        if not has_law(reaction):
            causes.add("reactions without a law", f"{name} has no kinetic law. Give it one")
        elif law.isSetTimeUnits() or law.isSetSubstanceUnits():
            cause = f"{name} has a kinetic law with units of its own, which is not supported. Remove them"
            causes.add("laws with units", cause)


def has_law(reaction: Any) -> bool:
    return reaction.isSetKineticLaw() and bool(reaction.getKineticLaw().isSetMath())


def called(element: Any) -> str:
    return f" ({quoted(element.getIdAttribute())})" if element.isSetIdAttribute() else ""
