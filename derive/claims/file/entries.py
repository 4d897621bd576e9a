"""The entries of a claims file."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp

from ...algebra import TIME, substitute, symbol
from ...errors import HopdriftError, InputError, located, one_of, quoted, unknown
from ...language import checked_name, exact, fields, input_limits, integer, parse_comparisons, read_toml
from ...latex import Manuscript, Reading
from ...model import CLOCKS, Model, Walls, find_model, read_model
from ...theories import checked_theory
from ..claim import DEFAULT_SECONDS, DENSITY_CHECKS, VERDICTS, Claim, Listed
from ..language import MAY_BE_INFINITE, Pending, probability_call
from .printed import chained, printed_keys, read_printed
from .scope import ClaimScope

# A file may set these for all its claims. Tables and lists add up; for the rest a claim's own value wins.
_SHARED = (
    "clock",
    "origin_wall",
    "wall_shift",
    "reflection",
    "theory",
    "time_limit",
    "given",
    "assume",
    "define",
    "symbols",
    "whole",
    "start",
    "at",
    "manuscript",
    "notation",
)
_FORMULAS = ("equals", "latex", "equation")
_CLAIMED = (*_FORMULAS, "part", "amend")
_ABOUT = ("id", "expect", "source", "note", "corrects", "title", "guessed")
_SUBJECTS = {
    "quantity": ("quantity", *_CLAIMED, "limit", "series", "within", "proportional"),
    "density": ("density", "variable", *_CLAIMED, "check"),
    "master": ("master", "gap", *_CLAIMED),
}
_LISTED = ("definition", "quoted")


def read_claims_file(path: Path, model: Model | None = None, partial: bool = False) -> list[Claim | Listed]:
    with located(str(path)):
        return read_claims(read_toml(path), path.parent, model, partial)


def read_claims(
    content: Mapping[str, Any], folder: Path, model: Model | None = None, partial: bool = False
) -> list[Claim | Listed]:
    """A `model` given here replaces the file's. If `partial`, a claim that cannot be read stops nothing."""
    content = fields.table(content, ("model", "claims", *_SHARED), ["claims", *["model"] * (model is None)])
    if model is None:
        with located("model"):
            model = read_model(find_model(fields.text(content["model"]), folder), Model)
    with located("claims"):
        entries = fields.listed(content["claims"])
        if not entries:
            raise InputError("there is none")
    reader, found = EntryReader(content, folder, model), dict[str, Claim | Listed]()
    for number, entry in enumerate(entries, 1):
        name = entry.get("id", str(number)) if isinstance(entry, Mapping) else str(number)
        name = str(name) if type(name) is int else name
        with located(f"claim {quoted(name)}"):
            if fields.text(name) in found:
                raise InputError("this id is used twice")
            try:
                found[name] = reader.read(name, entry)
            except HopdriftError as error:
                if not partial:
                    raise
                found[name] = Claim(name, model.between_events, "quantity", sp.nan, sp.nan, Walls(), unread=error)
    for entry in found.values():
        if isinstance(entry, Claim) and entry.corrects and entry.corrects not in found:
            raise InputError(f"claim {quoted(entry.id)}: corrects: {unknown('id', entry.corrects, found)}")
    return list(found.values())


class EntryReader:
    """Reads entries under the keys that stand at the top of a file."""

    def __init__(self, file: Mapping[str, Any], folder: Path, model: Model) -> None:
        self._file, self._folder, self._model = file, folder, model
        self.scope = ClaimScope.of(model).extended(file).with_notation(file)
        self._manuscripts: dict[tuple[str, ...], Manuscript | HopdriftError] = {}

    def manuscript(self, *files: str) -> Manuscript:
        if files not in self._manuscripts:
            try:
                self._manuscripts[files] = Manuscript([self._folder / Path(file).expanduser() for file in files])
            except HopdriftError as error:
                self._manuscripts[files] = error
        if isinstance(found := self._manuscripts[files], HopdriftError):
            raise type(found)(str(found))
        return found

    def read(self, name: str, entry: object) -> Claim | Listed:
        return _read_entry(name, fields.table(entry), self._file, self._model, self.scope, self.manuscript)


def _read_entry(
    name: str,
    entry: Mapping[str, Any],
    file: Mapping[str, Any],
    model: Model,
    base: ClaimScope,
    manuscript: Callable[..., Manuscript],
) -> Claim | Listed:
    kinds = [kind for kind in (*_SUBJECTS, *_LISTED) if kind in entry]
    fields.table(
        entry, dict.fromkeys((*_ABOUT, *_SHARED, *_LISTED, *(key for keys in _SUBJECTS.values() for key in keys)))
    )
    if len(kinds) != 1:
        raise InputError(f"it needs exactly one of the keys {', '.join((*_SUBJECTS, *_LISTED))}")
    texts = {}
    for key in ("source", "note", "corrects", "title", *_LISTED):
        with located(key):
            texts[key] = fields.text(entry.get(key, ""))
    kind: Any = kinds[0]
    allowed = ("id", "source", kind) if kind in _LISTED else (*_ABOUT, *_SHARED, *_SUBJECTS[kind])
    if extra := [key for key in entry if key not in allowed]:
        raise InputError(f"the key {extra[0]!r} does not go with {kind!r}")
    if kind in _LISTED:
        return Listed(name, kind, texts["source"], texts[kind])
    fields.table(entry, required=["variable"] * (kind == "density"))
    if len(formulas := [key for key in _FORMULAS if key in entry]) != 1:
        cause = f"it has both {formulas[0]!r} and {formulas[1]!r}" if formulas else "the key 'equals' is missing"
        raise InputError(f"{cause}. Give one of {', '.join(_FORMULAS)}")
    (formula,) = formulas
    for key, takers in (("part", _FORMULAS[1:]), ("amend", _FORMULAS[2:])):
        if key in entry and formula not in takers:
            raise InputError(f"the key {key!r} does not go with {formula!r}")
    if not isinstance(entry.get("guessed", False), bool):
        raise InputError("guessed: it is true or false")
    keys, scope = {**file, **entry}, base.extended(entry)
    model = model.with_values(clock=one_of("clock", keys.get("clock", model.clock), CLOCKS))
    scope = _read_subject(kind, entry, scope, model)[0].with_notation(entry)
    with located(kind):
        subject = scope.read(entry[kind])
    if formula == "equals":
        return _claim(name, kind, entry, file, model, scope, None)
    with located(formula):
        reading = read_printed(keys, scope, model, subject, manuscript)
    return chained(reading, lambda own: _claim(name, kind, printed_keys(own, entry, file), file, model, scope, own))


def _claim(
    name: str,
    kind: Any,
    entry: Mapping[str, Any],
    file: Mapping[str, Any],
    model: Model,
    scope: ClaimScope,
    reading: Reading | None,
) -> Claim:
    keys, parts = {**file, **entry}, _read_subject(kind, entry, scope, model)[1]
    parts |= {key: fields.text(entry.get(key, "")) for key in ("source", "note", "corrects", "title")}
    sides = [[scope.read(entry[kind], shown=shown) for shown in (False, True)]]
    with located(next(key for key in _FORMULAS if key in entry)):
        inner = scope.extended({"symbols": reading.bound}) if reading else scope
        text = reading.formula if reading else entry["equals"]
        sides.append(
            [inner.read(text, "limit" in entry or _may_be_infinite(sides[0][0]), shown) for shown in (False, True)]
        )
    with located("assume"):
        conditions = [text for table in (file, entry) for text in fields.listed(table.get("assume", ()))]
        assume = [c for text in conditions for c in parse_comparisons(fields.text(text), scope.names, scope.calls)]
        if any(condition.rel_op == "==" for condition in assume):
            raise InputError("an equality goes in `given`, as name = value")
    with located("time_limit"):
        seconds = float(exact(keys.get("time_limit", DEFAULT_SECONDS)))
        if not 0 < seconds <= 1e6:
            raise InputError("it is a number of seconds above 0, and at most 1e6")
    given = scope.values("given", file, entry)
    if one_of("start", keys.get("start", "any"), ("any", "model")) == "model":
        own = ((first, model.own_values[first]) for first in model.start_symbols if first not in dict(given))
        fixed = dict(own)
        given = (*((name, substitute(value, fixed)) for name, value in given), *fixed.items())
    with located("whole"):
        listed = [text for table in (file, entry) for text in fields.listed(table.get("whole", ()))]
        whole = [scope.names[scope.names.spelling(fields.text(text), "name")] for text in listed]
        for text, meaning in zip(listed, whole, strict=True):
            if not meaning.is_Symbol or meaning == TIME:
                raise InputError(f"{quoted(text)} is no parameter or symbol")
    claim = Claim(
        name,
        model,
        kind,
        sides[0][0],
        sides[1][0],
        Walls(keys.get("origin_wall", "none"), keys.get("wall_shift", "written"), keys.get("reflection")),
        given=given,
        assume=tuple(assume),
        at=scope.values("at", file, entry),
        expect=one_of("verdict in `expect`", entry.get("expect", "proved"), VERDICTS),
        seconds=seconds,
        asked=str(entry[kind]),
        guessed=entry.get("guessed", False),
        notation=tuple(scope.notation.items()),
        definitions=tuple((scope.shown[n], meaning) for n, meaning in scope.names.items() if meaning != scope.shown[n]),
        written=(
            sides[0][1],
            sides[1][1],
            *(c for t in conditions for c in parse_comparisons(t, scope.shown, scope.shown_calls)),
        ),
        own_definitions=tuple(
            (scope.shown[n], scope.read(t, shown=True)) for n, t in entry.get("define", {}).items() if n in scope.shown
        ),
        theory=checked_theory(keys.get("theory")),
        reading=reading,
        whole=tuple(whole),
        any_start=keys.get("start") == "any",
        whole_sizes="whole" not in keys or bool(fields.listed(keys["whole"])),
        **parts,
    )
    with located("proportional"):
        if not isinstance(is_proportional := entry.get("proportional", False), bool):
            raise InputError("it is true or false")
        return _checked(_as_ratio(claim) if is_proportional else claim)


def _may_be_infinite(subject: sp.Expr) -> bool:
    return isinstance(subject, Pending) and subject.outline.kind in MAY_BE_INFINITE


def _as_ratio(claim: Claim) -> Claim:
    """A law up to a constant says what the ratio is of its values at two states."""
    call, given = claim.subject, sp.Tuple(*claim.given).free_symbols
    names = call.free_symbols - {*claim.model.state, *claim.model.own_values, TIME, *given}
    if not (isinstance(call, Pending) and call.outline.kind == "prob" and names) or claim.claimed.has(Pending):
        raise InputError('it goes with a whole law, such as quantity = "lattice(prob(n == k))" for a free symbol k')
    others = {name: symbol(f"{name}'") for name in names}
    sides = (side / substitute(side, others) for side in (call, claim.claimed))
    assume = (*claim.assume, *(substitute(c, others) for c in claim.assume if c.has(*names)))
    return replace(claim, subject=next(sides), claimed=next(sides), assume=assume, proportional=(call, claim.claimed))


def _read_subject(
    kind: str, entry: Mapping[str, Any], scope: ClaimScope, model: Model
) -> tuple[ClaimScope, dict[str, Any]]:
    """The parts that only one kind of claim has, and the names that it adds."""
    parts: dict[str, Any] = {}
    if kind == "master":
        with located("gap"):
            parts["gap"] = scope.read(entry["gap"]) if "gap" in entry else None
        call = {"P": probability_call(1 if "gap" in entry else len(model.variables))}
        return replace(scope, calls=scope.calls | call, shown_calls=scope.shown_calls | call), parts
    if kind == "density":
        with located("variable"):
            name = checked_name(entry["variable"])
            if name not in scope.names:
                scope = scope.declaring(name, symbol(name))
            if name in model.parameters or name in model.start_names or not scope.names[name].is_Symbol:
                raise InputError(f"{name} already has a meaning. Choose another name for the density's argument")
        checks = [one_of("check", check, DENSITY_CHECKS) for check in fields.listed(entry.get("check", DENSITY_CHECKS))]
        return scope, {"variable": scope.names[name], "checks": tuple(checks or DENSITY_CHECKS)}
    for key in ("limit", "series"):
        if key in entry:
            if len(found := scope.values(key, entry, infinite=key == "limit")) != 1:
                raise InputError(f'{key} takes one name, as in limit = {{ t = "inf" }} or series = {{ l = 2 }}')
            parts[key] = found[0]
    if "series" in parts:
        with located("series"):
            parts["series"] = (parts["series"][0], integer(parts["series"][1], least=0))
            input_limits.at_most(input_limits.EXPANSION_ORDER, parts["series"][1], "the order")
    if "within" in entry:
        with located("within"):
            parts["within"] = abs(exact(entry["within"]))
    return scope, parts


def _checked(claim: Claim) -> Claim:
    claim.model.require_small()
    given = dict(claim.given)
    for name, value in claim.given:
        if value.has(Pending, *given):
            raise InputError(f"given: the value of {name} cannot hold a call, or a name that is given too")
        if name != TIME and value.has(TIME, *claim.model.state) and name not in claim.model.state:
            raise InputError(f"given: {name} cannot depend on time or on the state")
        if name in claim.model.start_symbols and value.is_number and not value.is_Integer:
            raise InputError(f"given: the start value {name} must be a whole number")
        if name in claim.whole and value.is_number and not value.is_Integer:
            raise InputError(f"given: {name} is declared whole")
        if name == TIME and value.is_negative:
            raise InputError("given: t is negative. Time starts at 0")
    for name, value in claim.at:
        if not value.is_number:
            raise InputError(f"at: the value of {name} must be a number")
    if claim.limit and (claim.limit[0] in given or claim.limit[1].has(Pending, claim.limit[0])):
        raise InputError("limit: its name cannot be given too, and its value is a number, a plain formula or inf")
    if claim.kind == "master" and not (isinstance(claim.subject, Pending) and claim.subject.kind == "P"):
        raise InputError('master: name the state, as in "P(1, 2)"')
    return claim
