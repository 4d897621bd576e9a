"""Reactions as jumps: one for each direction and each case of a law, with guards against negative counts."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import sympy as sp

from ..algebra import symbol, to_text
from ..errors import HopdriftError, InputError, located, quoted
from ..language import evaluated, input_limits, parse_comparisons, parse_expression
from .counting import listed
from .directions import Directions, directions
from .mathml import product
from .support import Causes, has_law
from .symbols import Symbols, participants

_MOST_TRIED = 50  # a reaction that takes more molecules than this gets its guard untried
_MOST_SENTENCES = 8


class _Direction(NamedTuple):
    reaction: str
    jump: dict[str, Any]
    law: sp.Expr


class Reactions:
    def __init__(self, symbols: Symbols, start: dict[str, int], causes: Causes) -> None:
        self._symbols, self._start = symbols, {symbol(name): sp.Integer(count) for name, count in start.items()}
        self._names = Counter(self._name(key) for key in symbols.reactions)
        self.remarks: list[str] = []  # for the description alone
        self._split: dict[str, None] = {}
        found: list[_Direction] = []
        for key in (key for key, reaction in symbols.reactions.items() if has_law(reaction)):
            with causes.gathering("reactions"):
                found += self._directions(key)
        self.jumps = [one.jump for one in found]
        split = (
            f"Split into a forward and a backward jump: {listed(list(self._split))}. That is an assumption about the "
            "noise, which a net rate does not fix."
        )
        self.notes = [*[split] * bool(self._split), *self._guard(found)]

    @staticmethod
    def line(text: str) -> str:
        return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())

    def _name(self, key: str) -> str:
        return self.line(self._symbols.reactions[key].getName()) or key

    def _directions(self, key: str) -> Iterator[_Direction]:
        symbols, name = self._symbols, self._name(key)
        with located(f"the reaction {quoted(key)}"):
            step = _step(symbols, symbols.reactions[key])
        cases = symbols.writer.cases(partial(symbols.rate, key, "t"))
        if not step:
            self.remarks.append(f"{key} changes no count, and is left out.")
        for guards, text in cases if step else ():
            if text == "0" and guards:  # a piece in which nothing happens
                continue
            text, when = product(symbols.size or "1", text), {"when": list(guards)} if guards else {}
            with located(f"the kinetic law of {quoted(key)}"):
                law = parse_expression(text, symbols.expressions)
                ahead, back = self._parts(key, law, step)
            if back == 0 or ahead != 0:
                rate = text if back == 0 else to_text(ahead)
                yield _Direction(key, {"name": name, "step": step, "rate": rate, **when}, ahead)
            if back != 0:
                self._split |= {key: None} if ahead != 0 else {}
                pair = {"reverse": name} if ahead != 0 and self._names[name] == len(cases) == 1 else {}
                undone = {variable: -move for variable, move in step.items()}
                yield _Direction(
                    key, {"name": f"{name} back", "step": undone, "rate": to_text(back), **when, **pair}, back
                )

    def _parts(self, key: str, law: sp.Expr, step: dict[str, int]) -> Directions:
        """A law that says that it only runs forward is believed, unless it plainly does not."""
        is_reversible = self._symbols.reactions[key].getReversible()
        found = directions(law, self._symbols.steady_values)
        if found is None and is_reversible:
            raise InputError(
                "the reaction is reversible, and its law is no difference of two parts that are never negative, so it "
                'does not fix the noise. Split it in two. If it only runs forward, say reversible="false"'
            )
        if found is None or found.backward == 0:
            return Directions(law)
        if is_reversible:
            return found
        above, below = (sp.numer(part).free_symbols for part in found)
        if any(move > 0 and symbol(name) in below - above for name, move in step.items()):
            return (
                found if all(_vanishes(found.backward, name, move) for name, move in step.items()) else Directions(law)
            )
        with suppress(HopdriftError, TypeError, ValueError):
            values = self._symbols.values_at(sp.S.Zero, law.free_symbols - self._start.keys()) | self._start
            return found if evaluated(law, values).is_negative else Directions(law)
        return Directions(law)

    def _guard(self, found: list[_Direction]) -> list[str]:
        """Stop each jump where it would overdraw a species that some law reads. Returns what the user must know."""
        read: set[sp.Symbol] = set()
        for key, jump, law in found:
            with located(f"the kinetic law of {quoted(key)}"):
                own = (parse_comparisons(text, self._symbols.expressions) for text in jump.get("when", ()))
                read |= sp.Tuple(law, *(test for tests in own for test in tests)).free_symbols
        added: dict[str, dict[str, None]] = {}
        unread: dict[str, None] = {}
        for key, jump, law in found:
            with located(f"the kinetic law of {quoted(key)}"):
                short = {name: -move for name, move in jump["step"].items() if not _vanishes(law, name, -move)}
            unread |= dict.fromkeys(name for name in short if symbol(name) not in read)
            if needs := [f"{name} >= {taken}" for name, taken in short.items() if name not in unread]:
                jump["when"] = [*needs, *jump.get("when", ())]
                is_back = jump["name"] != self._name(key)
                added.setdefault(key + " back" * is_back, {}).update(dict.fromkeys(needs))
        guards = [f"{key} happens only where {' and '.join(own)}" for key, own in added.items()]
        if len(guards) > _MOST_SENTENCES:
            guards = [f"{listed(guards, '; ')}: each by"]
        return [
            *(
                f"{text}{',' * (len(added) <= _MOST_SENTENCES)} a guard that was added so that no count turns negative."
                for text in guards
            ),
            *(
                f"No kinetic law reads {name}, so it stops no reaction: it tallies what is made less what is taken, "
                "and may turn negative."
                for name in (unread if len(unread) <= _MOST_SENTENCES else [f"any of {listed(list(unread))}"])
            ),
        ]


def _step(symbols: Symbols, reaction: Any) -> dict[str, int]:
    changes: dict[str, Any] = {}
    for reference, sign in participants(reaction):
        if (key := reference.getSpecies()) not in symbols.species:
            raise InputError(f"the species {quoted(key)} is not declared")
        if key in symbols.counted:
            change = sign * symbols.constant(partial(symbols.stoichiometry, reference, "t"))
            if factor := symbols.species[key].getConversionFactor() or reaction.getModel().getConversionFactor():
                change *= symbols.constant(partial(symbols.meaning, factor, "t"))
            changes[key] = changes.get(key, 0) + change
    for key, change in changes.items():
        if not change.is_Integer:
            raise InputError(
                f"it changes {quoted(key)} by {quoted(to_text(change))}, and a fractional count has no meaning here. "
                "Make its stoichiometry, times any conversion factor, a whole number"
            )
        input_limits.at_most(input_limits.STEP_SIZE, abs(change), "the size of its step")
    return {symbols.names[key]: int(change) for key, change in changes.items() if change != 0}


def _vanishes(law: sp.Expr, name: str, taken: int) -> bool:
    """Whether the law is 0, at all parameters, wherever fewer than `taken` molecules are left."""
    try:
        return taken <= _MOST_TRIED and all(evaluated(law, {symbol(name): sp.Integer(n)}) == 0 for n in range(taken))
    except (TypeError, ValueError):
        return False
