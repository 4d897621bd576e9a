"""count(J) and total(A): what a path has gathered so far. A question that holds one gets a model with that variable."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import sympy as sp

from ..algebra import Indicator, to_text
from ..errors import InputError, NoAnswerError, unknown
from ..language import Call, Names, Parser, collapsed, folded
from .model import Model
from .process import Jump, Tally


def tally_calls(model: Model) -> dict[str, Call]:
    return {"count": partial(_read_count, model), "total": partial(_read_total, model)}


def _read_count(model: Model, parser: Parser) -> Tally:
    """A jump's name is any text, so it is taken as it stands. A number that is no name is the jump's place."""
    written, jumps = parser.bracketed_text(), model.unswitched or model.entries
    named = [jump for jump in jumps if jump.name and _key(jump.name) == _key(written)]
    if not (named := named or [jump for jump in jumps if str(jump.place) == written]):
        known = dict.fromkeys(jump.name or str(jump.place) for jump in jumps)
        raise parser.error(str(unknown("jump", written, known)) if written else "write count(NAME OF A JUMP)")
    return Tally(f"count({written})", frozenset(jump.place for jump in named))


def _key(name: str) -> str:
    return folded("".join(name.split()))


def _read_total(model: Model, parser: Parser) -> Tally:
    inside = Indicator(parser.condition()) if parser.at_condition() else collapsed(parser.expression())
    for stray in sp.ordered(inside.free_symbols - {*model.state, *model.values}):
        raise parser.error(f"total takes variables and parameters only, and {stray} is neither")
    return Tally(f"total({to_text(inside.args[0] if isinstance(inside, Indicator) else inside)})", inside)


def tallies_in(*nodes: Any) -> tuple[Tally, ...]:
    return tuple(sorted(sp.Tuple(*nodes).atoms(Tally), key=str))


@lru_cache(maxsize=256)
def with_tallies(model: Model, wanted: tuple[Tally, ...]) -> Model:
    """Each starts at 0. A count is a variable like any other, but no jump moves a total: see `Process.integrands`."""
    if not (new := [tally for tally in wanted if tally not in model.tallies]):
        return model
    for tally, jump in ((tally, jump) for tally in new for jump in model.entries if tally.counts(jump)):
        if jump.lacks_members:
            raise NoAnswerError(
                f"{tally} would miss the times at which jump {jump.place} moves nothing, as an idle member of a family "
                "or because an event undoes it. Leave those out"
            )
    if taken := next((tally for tally in new if tally.name in model.variables), None):
        raise InputError(f"{taken} has two meanings here")

    def counting(jumps: tuple[Jump, ...]) -> tuple[Jump, ...]:
        return tuple(replace(jump, moves=(*jump.moves, *(int(one.counts(jump)) for one in new))) for jump in jumps)

    return model.outlined(
        variables=(*model.variables, *(tally.name for tally in new)),
        tallies=(*model.tallies, *new),
        start=Names([*model.start.items(), *((tally.name, 0) for tally in new)]),
        jumps=counting(model.entries),
        unswitched=counting(model.unswitched),
        walls=tuple(replace(wall, normal=wall.normal + (0,) * len(new)) for wall in model.walls),
    )
