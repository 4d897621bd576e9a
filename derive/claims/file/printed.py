"""Claims whose formula is LaTeX: what its symbols may be, the condition after it, and chains of equalities."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from ...errors import InputError, located
from ...language import fields
from ...latex import Manuscript, Reading, Vocabulary, read_equation, read_latex
from ...model import Model
from ..claim import Claim
from ..language import LATTICE, Pending, density_symbols
from .scope import ClaimScope


def vocabulary_of(scope: ClaimScope, model: Model, subject: sp.Expr) -> Vocabulary:
    calls, sites = subject.atoms(Pending), {}
    if isinstance(subject, Pending) and subject.outline.kind == "prob":
        pairs = (one.args for one in sp.And.make_args(subject.args[1]) if isinstance(one, sp.Eq))
        sites = {a.name: b.name for a, b in pairs if a in model.state and b.is_Symbol and b.name not in model.names}
    is_master = any(call.kind == "P" for call in calls)
    return Vocabulary(
        list(scope.names),
        scope.functions,
        scope.notation,
        "state" if is_master else "density" if density_symbols(subject) else "",
        model.variables,
        sites,
        is_late=bool(calls) and all(call.kind.startswith(LATTICE) for call in calls),
    )


def read_printed(
    keys: Mapping[str, Any], scope: ClaimScope, model: Model, subject: sp.Expr, manuscript: Callable[..., Manuscript]
) -> Reading:
    """The claimed formula, from `latex` or `equation`."""
    with located("manuscript"):
        files = [fields.text(file) for file in fields.listed(keys.get("manuscript", ()))]
        source = manuscript(*files)
    vocabulary = vocabulary_of(scope, model, subject)
    if "latex" in keys:
        return read_latex(fields.text(keys["latex"]), vocabulary, source, keys.get("part"))
    if not files:
        raise InputError('name the file that holds it, as in manuscript = "paper.tex"')
    amend = fields.table(keys.get("amend", {}))
    return read_equation(fields.text(keys["equation"]), vocabulary, source, keys.get("part"), amend)


def printed_keys(reading: Reading, entry: Mapping[str, Any], file: Mapping[str, Any]) -> Mapping[str, Any]:
    """The entry with the condition that follows its formula. Without that, a true formula would be refuted."""
    keys, found = {**file, **entry}, dict(entry)
    if reading.condition and not reading.assumed and not keys.keys() & {"assume", "given", "limit", "series"}:
        raise InputError(
            f"{reading.condition} follows the formula, and is not read. State it with `assume`, `given` or `limit`, "
            "or write assume = [] if it does not matter"
        )
    given = {**fields.table(file.get("given", {})), **fields.table(entry.get("given", {}))}
    for relation in () if entry.get("assume") in ([], ()) else reading.assumed:
        name, sign, value = (*re.split(" (==|->) ", relation), "", "")[:3]
        if sign == "->":
            found.setdefault("limit", {name: value})
        elif not sign:
            found["assume"] = [*fields.listed(found.get("assume", ())), relation]
        elif name not in given:
            found["given"] = {**found.get("given", {}), name: given.get(value, value)}
        elif value.isidentifier() and value not in given:
            found["given"] = {**found.get("given", {}), value: given[name]}
        elif re.search(r"[^\W\d]", value) and value not in given:
            raise InputError(f"`given` fixes {name}, so the condition {relation} cannot join it. Write assume = []")
    return found


def chained(reading: Reading, claim_of: Callable[[Reading], Claim]) -> Claim:
    """One claim for each member of a = b = c, gathered in the last. One that only repeats the subject says nothing."""
    if not reading.links and not reading.left_out:
        return claim_of(reading)
    members, errors, left_out = list[Claim](), list[InputError](), list(reading.left_out)
    for own in (*reading.links, replace(reading, links=(), left_out=())):
        try:
            members.append(claim_of(own))
        except InputError as error:
            errors.append(error)
            left_out.append(f"{own.latex}: {error}")
    if not members:
        raise errors[0]
    telling = [one for one in members if one.claimed != one.subject]
    if not telling and left_out:
        raise InputError(f"only its subject could be read, and not {left_out[0]}")
    *links, last = telling or members
    assert last.reading is not None
    whole = replace(
        last.reading, place=reading.place, notes=reading.notes, printed=reading.printed, left_out=tuple(left_out)
    )
    return replace(last, links=tuple(links), reading=whole, seconds=last.seconds * (1 + len(links)))
