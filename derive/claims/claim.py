"""A parsed claim, and the verdict on it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import sympy as sp

from ..algebra import TIME, Definition, Repeated, is_whole, substitute, symbol
from ..errors import HopdriftError, InputError
from ..latex import Reading
from ..model import (
    BULK_KINDS,
    DIFFUSION,
    EXACT,
    EXACT_KINDS,
    KINDS,
    STOPPED_KINDS,
    Model,
    Setting,
    Walls,
    sites,
    sizes,
    tallies_in,
    with_tallies,
    written_out,
)
from ..theories import theory_name
from .language import LATTICE, Pending

VERDICTS = ("proved", "refuted", "undecided")
UNREAD = "unread"
DENSITY_CHECKS = ("equation", "wall", "normalised", "start")
DEFAULT_SECONDS = 20.0


@dataclass(frozen=True)
class Claim:
    """`subject` equals `claimed`. What the subject is depends on `kind`.

    For a quantity it is an expression; for a density, the expression whose density is claimed; for a line of a master
    equation, the state's P(...).
    """

    id: str
    model: Model
    kind: Literal["quantity", "density", "master"]
    subject: sp.Expr
    claimed: sp.Expr
    walls: Walls
    given: tuple[Definition, ...] = ()
    assume: tuple[Any, ...] = ()
    at: tuple[Definition, ...] = ()  # where to look first for a counter-example
    limit: Definition | None = None
    series: tuple[sp.Symbol, int] | None = None
    within: sp.Expr | None = None
    variable: sp.Symbol | None = None  # of a density
    checks: tuple[str, ...] = DENSITY_CHECKS
    gap: sp.Expr | None = None  # whose own master equation is meant
    expect: str = "proved"
    seconds: float = DEFAULT_SECONDS
    source: str = ""
    note: str = ""
    corrects: str = ""
    # For display, with defined names left standing: the subject, the claimed value, and then the assumptions.
    written: tuple[Any, ...] = ()
    own_definitions: tuple[Definition, ...] = ()
    theory: str | None = None  # the one asked for
    reading: Reading | None = None  # of a formula that was given as LaTeX
    whole: tuple[sp.Symbol, ...] = ()  # the names that it declares to be whole numbers
    own_start: tuple[int, ...] = ()  # that of the model's file, where `model` has another
    any_start: bool = False  # it says so itself
    whole_sizes: bool = True  # false: `whole = []`
    proportional: tuple[sp.Expr, sp.Expr] | None = None  # the law and its formula, of which the sides are ratios
    links: tuple["Claim", ...] = ()  # in a chain of equalities, the members before this one
    asked: str = ""  # the subject, as it was typed
    title: str = ""  # heads it in a report
    guessed: bool = False  # its subject is a draft's guess
    notation: tuple[tuple[str, tuple[str, ...]], ...] = ()
    definitions: tuple[Definition, ...] = ()  # each defined name, with its meaning written out
    unread: HopdriftError | None = None  # why there is nothing to decide

    def __post_init__(self) -> None:
        with suppress(InputError):  # a bad value is reported with the rest of `given`
            object.__setattr__(self, "model", written_out(self.model, dict(self.given)))

    def fixing(self, values: dict[sp.Symbol, sp.Expr], **changes: Any) -> "Claim":
        """With these given too, also inside what is given already."""
        given = ((name, substitute(formula, values)) for name, formula in self.given)
        return replace(self, given=(*given, *values.items()), **changes)

    @property
    def members(self) -> tuple["Claim", ...]:
        return (*self.links, replace(self, links=())) if self.links else (self,)

    @property
    def law(self) -> "Claim | None":
        """A claim up to a constant factor, as it was written."""
        return self.proportional and replace(self, subject=self.proportional[0], claimed=self.proportional[1])

    @cached_property
    def calls(self) -> frozenset[Pending]:
        return frozenset(sp.Tuple(self.subject, self.claimed).atoms(Pending))

    @property
    def formulas(self) -> sp.Tuple:
        return sp.Tuple(self.subject, self.claimed, *self.assume)

    @property
    def tallied(self) -> Model:
        """The model with the claim's counts and totals among its variables. Only their names may be read from it."""
        return with_tallies(self.model, tallies_in(self.formulas))

    @property
    def numbers(self) -> tuple[Definition, ...]:
        """The names that are given as numbers."""
        return tuple(pair for pair in self.given if pair[1].is_number)

    @property
    def approached(self) -> set[sp.Symbol]:
        """The names in which it takes a limit or a series."""
        return {pair[0] for pair in (self.limit, self.series) if pair}

    @cached_property
    def varied(self) -> set[sp.Symbol]:
        """The names along which it differentiates or integrates."""
        along = {"diff": slice(2, None), "integral": slice(2, 3)}
        return {
            name for call in self.formulas.atoms(Pending) if call.kind in along for name in call.args[along[call.kind]]
        }

    @cached_property
    def targets(self) -> list[Any]:
        """The conditions in its calls that are about sites. In the continuum a probability's bound is any number."""
        found = []
        for call in sp.ordered(self.formulas.atoms(Pending)):
            is_site = (
                self.theory == EXACT or call.kind.startswith(LATTICE) or call.kind in (*STOPPED_KINDS, *EXACT_KINDS)
            )
            relations = sp.Tuple(*(a for a in call.args[1:] if not isinstance(a, sp.Expr))).atoms(sp.Rel)
            found += [one for one in sp.ordered(relations) if is_site or one.rel_op in ("==", "!=")]
        return found

    @cached_property
    def needs_whole(self) -> frozenset[sp.Symbol]:
        """The names that are declared whole, or have no meaning otherwise."""
        ends = (end for node in self.formulas.atoms(Repeated) for end in node.args[2:])
        counts = {name for end in ends for name in end.as_coefficients_dict() if name.is_Symbol and not name.is_Dummy}
        return self._free({*self.whole, *map(symbol, self.model.whole), *sites(self.tallied, self.targets), *counts})

    @cached_property
    def wholes(self) -> frozenset[sp.Symbol]:
        """Those, and the sizes that nothing shows to be other numbers."""
        moving = {*self.varied, *(pair[0] for pair in (self.limit, self.series) if pair and pair[1] != sp.oo)}
        hints = self.model.values | dict(self.at)
        named = self._free(sizes(self.tallied, self.targets)) - moving if self.whole_sizes else frozenset()
        return self.needs_whole | {name for name in named if hints.get(name, sp.S.Zero).is_Integer}

    def _free(self, names: set[sp.Symbol]) -> frozenset[sp.Symbol]:
        """A name that is given as a sum of others passes the property on to them."""
        values = (dict(self.given).get(name, name) for name in names)
        sums = (value for value in values if is_whole(value, tuple(value.free_symbols)))
        return frozenset(
            sp.Tuple(*sums).free_symbols - {TIME, self.variable, *self.model.state, *self.model.start_symbols}
        )

    @cached_property
    def rests_on(self) -> str:
        """The theory that it is about. Where it mixes several, the approximate one."""
        numbers = tuple(pair for pair in self.numbers if pair[0] in self.model.values)
        setting = Setting(self.model, self.walls, numbers, theory=self.theory)
        kinds = {call.kind for call in self.calls}
        if self.kind == "density" or kinds & {*BULK_KINDS}:
            return DIFFUSION
        names = {theory_name(setting, call.outline) for call in self.calls if call.kind in KINDS}
        return min(names - {EXACT}, default=EXACT)


@dataclass(frozen=True)
class Listed:
    """A definition or a quoted result: there is nothing to decide."""

    id: str
    kind: str
    source: str
    note: str


@dataclass(frozen=True)
class Counterexample:
    """A point in the allowed range at which a ball around the difference excludes zero."""

    point: tuple[tuple[str, sp.Expr], ...]
    claimed: str
    right: str
    difference: str  # claimed - right, as the ball [middle +/- radius]
    aspect: str  # which property failed, where a claim has several


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    verdict: str
    reason: str = ""
    range: tuple[Any, ...] = ()  # the relations under which it was decided
    right: sp.Expr | None = None
    difference: sp.Expr | None = None  # claimed - right, simplified
    counterexample: Counterexample | None = None
    holds_on: str | None = None  # the other clock, if the claim is proved there
    on_lattice: str | None = None  # the verdict on the lattice itself, where that is known to be another
    lattice_counterexample: Counterexample | None = None
    notes: tuple[str, ...] = ()  # where it rests on a zero flux that is not the lattice's push
    failing_edges: tuple[tuple[Definition, ...], ...] = ()  # outside the range: where a rate is zero and it is false
    decided_in: str | None = None  # the theory. At t = inf, an exact law may answer before the claim's own
    holds_where: tuple[Any, ...] = ()  # further assumptions under which it is proved, where it is not as it stands
    approximation: tuple[str, str] | None = None  # the default theory and its verdict, where the lattice's overrules it
    witnessed: int | None = None  # the points at which the lattice's solver bore out an exact proof
    by_substitution: bool = False  # proved by putting the formula into its equation
    place: str = ""  # the equation, and the states, at which a law is proved to fail
    agreement: tuple[int, int] | None = None  # undecided: the points at which it met the lattice, and the fewest digits
    is_open: bool = False  # undecided, with points to try for a counter-example
    link: int | None = None  # the member of a chain that is refuted or undecided, from 0

    @property
    def about(self) -> Claim:
        """The member that the details are about."""
        return self.claim.members[-1 if self.link is None else self.link]

    @property
    def theory(self) -> str:
        return "" if self.verdict == UNREAD else self.decided_in or self.claim.rests_on

    @property
    def id(self) -> str:
        return self.claim.id

    @property
    def as_expected(self) -> bool:
        return self.verdict == self.claim.expect
