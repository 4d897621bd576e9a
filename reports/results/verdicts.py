"""Verdicts as document blocks, JSON and CSV."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from hopdrift._derive.algebra import assignments, to_text, whole_part
from hopdrift._derive.claims import UNREAD, VERDICTS, Counterexample, Listed, Verdict
from hopdrift._derive.model import DIFFUSION, described

from ..document import Block, Cell, Code, Grid, Paragraph, Section
from .tables import csv_text

_LONGEST_FORMULA = 400
_ON_LATTICE = {"proved": "holds on the lattice", "refuted": "false on the lattice"}


def summary(verdicts: Sequence[Verdict]) -> str:
    counts = Counter(verdict.verdict for verdict in verdicts)
    surprises = [verdict.id for verdict in verdicts if not verdict.as_expected]
    ending = f"Not as expected: {', '.join(surprises)}." if surprises else "Every verdict is the expected one."
    kinds = (*VERDICTS, *[UNREAD] * (UNREAD in counts))
    return f"{', '.join(f'{counts[kind]} {kind}' for kind in kinds)}. {ending}"


def remark(verdict: Verdict) -> str:
    claim, parts = verdict.claim, [f"expected {verdict.claim.expect}"] * (not verdict.as_expected)
    parts += ["subject guessed"] * claim.guessed
    parts += [f"member {verdict.link + 1} of {len(claim.members)}"] if verdict.link is not None else []
    parts += [f"{len(claim.reading.left_out)} left out"] if claim.reading and claim.reading.left_out else []
    parts += ["by substitution"] * (verdict.by_substitution and verdict.verdict == "proved")
    parts += [f"fails {verdict.place}"] * bool(verdict.place)
    parts += [f"holds on the {verdict.holds_on} clock"] * bool(verdict.holds_on)
    parts += [_ON_LATTICE[verdict.on_lattice]] if verdict.on_lattice else []
    parts += [f"holds where {_where(verdict.holds_where)}"] * bool(verdict.holds_where)
    parts += [f"{verdict.approximation[1]} in the {verdict.approximation[0]} theory"] if verdict.approximation else []
    parts += [f"fails on the edge {assignments(dict(edge))}" for edge in verdict.failing_edges]
    return "; ".join([*parts, *[f"corrects {verdict.claim.corrects}"] * bool(verdict.claim.corrects)])


def verdict_grid(entries: Sequence[Verdict | Listed]) -> Grid:
    rows: list[tuple[Cell, ...]] = [
        (entry.id, entry.source, "", "", entry.kind, entry.note)
        if isinstance(entry, Listed)
        else (entry.id, entry.claim.source, entry.claim.model.clock, entry.theory, entry.verdict, remark(entry))
        for entry in entries
    ]
    header = ("claim", "source", "clock", "theory", "verdict", "remark")
    used = {heading: any(row[column] for row in rows) for column, heading in enumerate(header)}
    return Grid(header, tuple(rows), "lllllw").showing(**used)


def _counterexample_sentence(found: Counterexample) -> str:
    subject = f"{found.aspect.rstrip(', ')}: " if found.aspect else ""
    where = f"At {assignments(dict(found.point))}: " if found.point else ""
    return f"{where}{subject}claimed {found.claimed}, right {found.right}, difference {found.difference}."


def _agreement_sentence(points: int, digits: int) -> str:
    if not points:
        return "The lattice's solver gave no cheap bound to compare it with."
    where = f"{points} point{'s' * (points > 1)}"
    return f"It agrees with the lattice at {where}, to {digits} digits or more. That is no proof."


def _shortened(expression: Any) -> str:
    text = to_text(expression)
    return text if len(text) <= _LONGEST_FORMULA else f"{text[:_LONGEST_FORMULA]} ... (--json has all of it)"


def _details(verdict: Verdict) -> Section:
    lines = _link_sentences(verdict)
    lines += [_counterexample_sentence(verdict.counterexample)] if verdict.counterexample else []
    lines += [f"Right: {_shortened(verdict.right)}"] if verdict.right is not None else []
    lines += [f"Claimed minus right: {_shortened(verdict.difference)}"] if verdict.difference is not None else []
    lines += [f"{verdict.reason[:1].upper()}{verdict.reason[1:]}."] if verdict.reason else []
    lines += [f"It fails {verdict.place}."] * bool(verdict.place)
    lines += [_agreement_sentence(*verdict.agreement)] if verdict.agreement and verdict.verdict == "undecided" else []
    lines += [f"It holds on the {verdict.holds_on} clock."] if verdict.holds_on else []
    lines += [f"It is proved where {_where(verdict.holds_where)}."] if verdict.holds_where else []
    if verdict.on_lattice:
        lines.append(
            f"That is the verdict in the {verdict.theory} theory. On the lattice itself it is {verdict.on_lattice}."
        )
    lines += [_counterexample_sentence(verdict.lattice_counterexample)] if verdict.lattice_counterexample else []
    return Section(f"{verdict.id}: {verdict.verdict}", (*reading_blocks(verdict), *map(Paragraph, lines)))


def _link_sentences(verdict: Verdict) -> list[str]:
    if verdict.link is None or verdict.verdict == "proved" or (reading := verdict.about.reading) is None:
        return []
    return [f"The {'false' if verdict.verdict == 'refuted' else 'undecided'} member is {reading.formula}."]


def reading_blocks(verdict: Verdict) -> list[Block]:
    """How the claim's LaTeX was read, in full: the verdict is about these formulas."""
    if (reading := verdict.claim.reading) is None:
        return []
    members = [member.reading for member in verdict.claim.members if member.reading]
    source = f"From {reading.place}: " if reading.place else "LaTeX: "
    lines = [f"Left out: {member}." for member in reading.left_out]
    if reading.condition:
        lines.append(
            f"Read as a condition: {', '.join(reading.assumed)}"
            if reading.assumed
            else f"Not read: {reading.condition}"
        )
    lines += [f"The subject is a guess: {verdict.claim.asked}."] * verdict.claim.guessed
    return [
        Paragraph(source, Code(reading.printed)),
        *(Paragraph("Read as: ", Code(own.formula)) for own in members),
        *map(Paragraph, (*lines, *reading.notes)),
    ]


def verdict_blocks(entries: Sequence[Verdict | Listed]) -> list[Block]:
    verdicts = [entry for entry in entries if isinstance(entry, Verdict)]
    details = [_details(v) for v in verdicts if v.verdict != "proved" or v.on_lattice or v.claim.reading]
    return [verdict_grid(entries), *details, *map(Paragraph, closing_sentences(verdicts))]


def closing_sentences(verdicts: Sequence[Verdict]) -> list[str]:
    return [*_ranges(verdicts), *_witnessed(verdicts), *_notes(verdicts), summary(verdicts)]


def _ranges(verdicts: Sequence[Verdict]) -> list[str]:
    """One sentence for each range on which claims were proved."""
    groups: dict[str, list[str]] = {}
    for verdict in (verdict for verdict in verdicts if verdict.verdict == "proved"):
        given = [assignments({name.name: value}) for name, value in verdict.claim.given]
        unequal = [c for c in verdict.claim.written[2:] if c.rel_op == "!="]
        groups.setdefault(", ".join([*given, *_chained((*verdict.range, *unequal))]), []).append(verdict.id)
    return [f"Proved for {where or 'all values'}: {', '.join(ids)}." for where, ids in groups.items()]


def _witnessed(verdicts: Sequence[Verdict]) -> list[str]:
    checked = [f"{verdict.id} ({verdict.witnessed})" for verdict in verdicts if verdict.witnessed]
    return [f"The lattice's solver agrees at this many points: {', '.join(checked)}."] * bool(checked)


def _where(relations: Sequence[Any]) -> str:
    return " and ".join(_chained(relations))


def _chained(relations: Sequence[Any]) -> list[str]:
    """The relations as text, with p > 0 and p < 1 as 0 < p < 1."""
    texts: list[str] = []
    for index, relation in enumerate(relations):
        before = relations[index - 1]
        if index and before.lhs == relation.lhs and (before.rel_op[0], relation.rel_op[0]) == (">", "<"):
            texts[-1] = f"{to_text(before.rhs)} {before.rel_op.replace('>', '<')} {to_text(relation)}"
        else:
            texts.append(described(relation) if whole_part(relation) else _shortened(relation))
    return texts


def _notes(verdicts: Sequence[Verdict]) -> list[str]:
    """Once for a file: each proviso, and what the first verdict that rests on a wrong zero flux says of it."""
    provisos = list(dict.fromkeys(note for one in verdicts if one.theory != DIFFUSION for note in one.notes))
    if not (resting := [verdict for verdict in verdicts if verdict.notes and verdict.theory == DIFFUSION]):
        return provisos
    more = f" and {len(resting) - 1} more rest" if len(resting) > 1 else " rests"
    first = resting[0]
    return [f"The verdict on {first.id}{more} on zero flux. {' '.join(first.notes)}", *provisos]


def _counterexample_json(found: Counterexample | None) -> dict[str, Any] | None:
    return None if found is None else vars(found) | {"point": {name: to_text(value) for name, value in found.point}}


def _reading_json(verdict: Verdict) -> dict[str, Any]:
    if (reading := verdict.claim.reading) is None:
        return {}
    texts = {key: getattr(reading, key) for key in ("formula", "latex", "left", "place", "condition")}
    more = {
        "assumed": list(reading.assumed),
        "members": [one.reading.formula for one in verdict.claim.members if one.reading and verdict.claim.links],
        "left_out": list(reading.left_out),
    }
    return texts | {"notes": list(reading.notes)} | {key: value for key, value in more.items() if value}


def _verdict_json(verdict: Verdict) -> dict[str, Any]:
    claim = verdict.claim
    optional = {
        "source": claim.source,
        "note": claim.note,
        "corrects": claim.corrects,
        "guessed": claim.guessed,
        "member": verdict.link is not None and verdict.link + 1,
        "reason": verdict.reason,
        "holds_on": verdict.holds_on,
        "holds_where": list(map(to_text, verdict.holds_where)),
        "approximation": verdict.approximation and dict(zip(("theory", "verdict"), verdict.approximation, strict=True)),
        "witnessed": verdict.witnessed,
        "by_substitution": verdict.by_substitution and verdict.verdict == "proved",
        "place": verdict.place,
        "agreement": verdict.verdict == "undecided"
        and verdict.agreement
        and dict(zip(("points", "digits"), verdict.agreement, strict=True)),
        "whole": [to_text(part[0]) for one in verdict.range if (part := whole_part(one)) and part[1] == 1],
        "right": None if verdict.right is None else to_text(verdict.right),
        "difference": None if verdict.difference is None else to_text(verdict.difference),
        "counterexample": _counterexample_json(verdict.counterexample),
        "on_lattice": verdict.on_lattice,
        "lattice_counterexample": _counterexample_json(verdict.lattice_counterexample),
        "failing_edges": [{name.name: to_text(value) for name, value in edge} for edge in verdict.failing_edges],
        "notes": list(verdict.notes),
        "reading": _reading_json(verdict),
    }
    return {
        "id": claim.id,
        "verdict": verdict.verdict,
        "theory": verdict.theory,
        "expect": claim.expect,
        "clock": claim.model.clock,
        "range": list(map(to_text, verdict.range)),
        **{key: value for key, value in optional.items() if value},
    }


def verdicts_json(entries: Sequence[Verdict | Listed]) -> dict[str, Any]:
    verdicts = [entry for entry in entries if isinstance(entry, Verdict)]
    return {
        "passed": all(verdict.as_expected for verdict in verdicts),
        "claims": list(map(_verdict_json, verdicts)),
        "notes": _notes(verdicts),
        "listed": [vars(entry) for entry in entries if isinstance(entry, Listed)],
    }


def verdicts_csv(entries: Sequence[Verdict | Listed]) -> str:
    columns = ("id", "verdict", "expect", "clock", "source", "reason", "holds_on", "right", "difference")
    return csv_text(columns, ([claim.get(key, "") for key in columns] for claim in verdicts_json(entries)["claims"]))
