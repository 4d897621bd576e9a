"""A paper's equations in a report: each as it is printed, its verdict, and its correction in the author's notation."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import sympy as sp

from hopdrift._derive.algebra import TIME, Label, substitute, symbol
from hopdrift._derive.claims import UNREAD, Claim, Listed, Pending, Verdict, density_symbols, in_own_terms
from hopdrift._derive.language import Average, Named, Partial
from hopdrift._derive.model import BULK_KINDS, KINDS, Quantity
from hopdrift._derive.telling import Sentence, Statement, definition, key, series

from ..document import Block, Bullets, Chapter, Paragraph, Section
from .changes import with_changes_marked
from .typeset import quantity_math
from .verdicts import closing_sentences, reading_blocks, summary, verdict_grid, verdicts_json

_P = Label("P", "P")
_LONGEST_CORRECTION = 300  # in operations


def in_notation(claim: Claim, expression: Any) -> Any:
    """Its names as the claims file writes them. The model's own notation is the report's anyway."""
    own = ((name, ways) for name, ways in claim.notation if ways != claim.model.notation.get(name))
    labels = {symbol(name): Label(name, ways[0]) for name, ways in own}
    derivatives = {
        name: Partial(_P, *map(symbol, axes)) if axes else _P for name, axes in density_symbols(expression).items()
    }
    return substitute(expression, labels | derivatives)


def _with_calls_typeset(expression: sp.Expr) -> sp.Expr:
    return substitute(expression, {call: _ordinary(call) for call in expression.atoms(Pending)})


def _ordinary(call: Pending) -> Any:
    first, *rest = call.args[1:] or [sp.S.Zero]
    if call.kind == "mgf":
        return Average(sp.exp(first))
    if call.kind == "P":
        return Named(_P, *call.args[1:])
    if call.kind == "diff":
        return Partial(_with_calls_typeset(first), *rest)
    if call.kind in BULK_KINDS and first.is_Symbol:
        tags = "".join(dict.fromkeys(name.name.rpartition("_")[2] for name in (first, *rest) if name.is_Symbol))
        return Label(f"D_{tags}", f"D_{{{tags}}}") if rest else symbol(f"mu_{tags}")
    if call.outline.kind not in KINDS:
        return call
    shown = quantity_math(Quantity(call.outline.kind, call.args[1:]))
    return sp.Limit(shown, TIME, sp.oo) if call.outline.late and not KINDS[call.outline.kind].is_timeless else shown


def _equation(claim: Claim, name: str, *values: sp.Expr) -> Statement:
    subject, *sides = (in_notation(claim, side) for side in (claim.written[0], *values))
    if claim.kind == "density":
        subject, sides = Named(_P, subject, TIME), [substitute(side, {claim.variable: subject}) for side in sides]
    elif re.fullmatch(r"\s*evolution\([^()]*\)\s*", claim.asked):
        subject = Partial(_P, TIME)
    elif claim.kind == "master":
        later = Named(_P, *subject.args[1:], TIME + 1)
        subject = later if claim.model.clock == "discrete" else Partial(_ordinary(subject), TIME)
    if claim.limit:
        subject = sp.Limit(subject, *claim.limit)
    conditions = [*(sp.Eq(*pair) for pair in claim.given), *(in_notation(claim, c) for c in claim.written[2:])]
    relation: Any = "~" if claim.series or claim.proportional else "≈" if claim.within else "="
    return Statement(name, tuple(map(_with_calls_typeset, (subject, *sides))), tuple(conditions), relation)


def _effect(verdict: Verdict) -> Sentence:
    if (found := verdict.counterexample) is None:
        return ()
    named = ((symbol(name), value) for name, value in found.point if not name.startswith("dP("))
    point = [sp.Eq(in_notation(verdict.claim, name), value) for name, value in named]
    place = " and with trial values for the derivatives" * (len(point) < len(found.point))
    what = {"normalised": "a mass of "}.get(found.aspect, "")
    what = {"equation": "a residual in its equation of ", "wall": "a flux at the wall of "}.get(found.aspect, what)
    term = f" ({found.aspect.rstrip(', ')})" * (verdict.claim.kind == "master" or found.aspect == "start")
    try:
        claimed, right = Decimal(found.claimed), Decimal(found.right)
        share = f": off by {abs(claimed / right - 1):.2%}" if right and (claimed / right).is_finite() else ""
        values = f"{claimed:.6g}{term}, and the right value is {right:.6g}{share}"
    except ArithmeticError:  # a ball, or an infinity
        values = f"{found.claimed}{term}, and the right value is {found.right}"
    gives = f"printed form gives {what}{values}."
    return ("At ", *series(point), f"{place}, the {gives}") if point else (f"The {gives}",)


def _statements(claim: Claim, stem: str) -> dict[Any, Statement]:
    """The claim's equation, under the key None, and those of the names that it defines."""
    own = {
        name: definition(key(stem, name), in_notation(claim, name), in_notation(claim, meaning))
        for name, meaning in claim.own_definitions
    }
    return {None: _equation(claim, stem, *(member.written[1] for member in claim.members)), **own}


def _derived_correction(verdict: Verdict, stem: str) -> list[tuple[str, dict[Any, Statement]]]:
    if verdict.right is None or verdict.claim.proportional or sp.count_ops(verdict.right) > _LONGEST_CORRECTION:
        return []
    heading = "At the point below, the right value is:" if verdict.reason else "Corrected, as derived:"
    return [(heading, {None: _equation(verdict.about, key(stem, "right"), in_own_terms(verdict.about, verdict.right))})]


def claim_section(
    verdict: Verdict,
    verdicts: Sequence[Verdict],
    stem_of: Callable[[Claim], str],
    worded: Callable[[str], Sentence] = lambda text: (text,),
) -> Section:
    """Among `verdicts` may be claims that correct it. `stem_of` names the files of a claim's equations."""
    claim, title = verdict.claim, verdict.claim.title or f"{verdict.id}: {verdict.verdict}"
    reason = f"{verdict.reason[:1].upper()}{verdict.reason[1:].removesuffix('.')}."
    if verdict.verdict == UNREAD:
        return Section(title, (Paragraph(reason),))
    printed, corrected = (
        _statements(claim if verdict.link is None else verdict.about, stem := stem_of(claim)),
        list[Block](),
    )
    own = [other for other in verdicts if other.claim.corrects == claim.id != other.id and other.verdict != UNREAD]
    corrections = [
        (f"{'Also' if place else 'Corrected, and'} {other.verdict}:", _statements(other.claim, stem_of(other.claim)))
        for place, other in enumerate(own)
    ]
    for heading, statements in corrections or _derived_correction(verdict, stem):
        corrected.append(Paragraph(heading))
        for name, statement in statements.items():
            if name not in printed or len(printed[name].sides) + len(statement.sides) > 4:
                corrected.append(statement)
            elif name is None or statement.sides != printed[name].sides:
                old, new = with_changes_marked(printed[name], statement)
                printed[name] = printed[name] if printed[name].marked else old
                corrected.append(new)
    order: Sentence = (
        (f" To order {claim.series[1]} in ", in_notation(claim, claim.series[0]), ".") if claim.series else ()
    )
    order = (*order, " To within ", claim.within, ".") if claim.within else order
    source = f"Source: {claim.source}, on" if claim.source else "On"
    shown = " Printed:" if verdict.link is None else f" The {verdict.verdict} member:"
    other = f" As printed, it holds on the {verdict.holds_on} clock." if verdict.holds_on else ""
    remarks = f"{claim.note}{other} {f'{reason} ' * (verdict.verdict == 'undecided')}"
    ending = [Paragraph(*worded(remarks), *_effect(verdict))] * bool(remarks.strip() or verdict.counterexample)
    opening = Paragraph(f"{source} the {claim.model.clock} clock.", *order, shown)
    return Section(title, (*reading_blocks(verdict), opening, *printed.values(), *corrected, *ending))


def listed_blocks(entries: Sequence[Verdict | Listed]) -> list[Block]:
    items = tuple((f"{e.source or e.id} ({e.kind}). {e.note}",) for e in entries if isinstance(e, Listed))
    opening = Paragraph("The rest define something, or quote a result. They are not counted as derived:")
    return [opening, Bullets(items)] if items else []


def claims_chapter(entries: Sequence[Verdict | Listed]) -> Chapter:
    verdicts = [entry for entry in entries if isinstance(entry, Verdict)]
    stems = {verdict.id: key("claim", number) for number, verdict in enumerate(verdicts, 1)}
    corrected = {verdict.id for verdict in verdicts if verdict.verdict == "refuted"}
    own = (one for one in verdicts if one.claim.corrects not in corrected or one.verdict != "proved")
    blocks = (
        verdict_grid(verdicts),
        *map(Paragraph, closing_sentences(verdicts)),
        *listed_blocks(entries),
        *(claim_section(verdict, verdicts, lambda claim: stems[claim.id]) for verdict in own),
    )
    found = verdicts_json(entries) | {"summary": f"The claims were checked: {summary(verdicts)}"}
    return Section("The claims, checked", blocks), found
