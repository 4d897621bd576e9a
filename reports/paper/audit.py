"""The chapter that sets the paper's refuted equations beside their corrections."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import sympy as sp

from hopdrift._derive.algebra import TIME, Label, substitute, symbol
from hopdrift._derive.claims import Claim, Listed, Verdict
from hopdrift._derive.language import Named, Partial, parse_expression, read_toml
from hopdrift._derive.telling import Sentence, Statement, key, series

from ..document import Block, Paragraph, Section
from ..results.verdicts import summary, verdict_grid, verdicts_json
from . import CLAIMS

_P = Label("P", "P")
# The claims file is plain text, so it spells the paper's superscripts out.
_SUPERSCRIPTS = {
    symbol(f"{letter}_{ending}"): Label(f"{letter}_{ending}", f"{letter}^{{{raised}}}")
    for letter in "rx"
    for ending, raised in (("0", "0"), ("0p", "0+"), ("0m", "0-"))
}


def _typeset(expression: sp.Expr) -> sp.Expr:
    derivatives = {
        name: Partial(_P, *map(symbol, name.name[3:-1].split(", ")))
        for name in expression.free_symbols
        if name.name.startswith("dP(")
    }
    return substitute(expression, _SUPERSCRIPTS | derivatives)


def _equation(claim: Claim, name: str) -> Statement:
    subject, claimed = map(_typeset, claim.written[:2])
    if claim.kind == "density":
        subject, claimed = Named(_P, subject, TIME), substitute(claimed, {claim.variable: subject})
    elif subject.has(Partial):
        subject = Partial(_P, TIME)
    if claim.limit:
        subject = sp.Limit(subject, *claim.limit)
    conditions = [*(sp.Eq(*pair) for pair in claim.given), *map(_typeset, claim.written[2:])]
    return Statement(key("paper", name), (subject, claimed), tuple(conditions), "~" if claim.series else "=")


def _effect(verdict: Verdict) -> Sentence:
    found = verdict.counterexample
    assert found is not None
    point = [sp.Eq(symbol(name), value) for name, value in found.point if not name.startswith("dP(")]
    place = " and with trial values for the derivatives" * (len(point) < len(found.point))
    what = {"normalised": "a mass of "}.get(found.aspect, "")
    claimed, right = Decimal(found.claimed), Decimal(found.right)
    share = f": off by {abs(claimed / right - 1):.2%}" if right else ""
    gives = f"{place}, the printed form gives {what}{claimed:.6g}, and the right value is {right:.6g}{share}."
    return ("At ", *series(point), gives)


def _erratum(verdict: Verdict, corrections: Sequence[Verdict]) -> Section:
    claim = verdict.claim
    order = f" To order {claim.series[1]} in {claim.series[0]}." if claim.series else ""
    blocks: list[Block] = [
        Paragraph(f"On the {claim.model.clock} clock.{order} Printed:"),
        _equation(claim, claim.id),
    ]
    blocks += [
        Statement(key("paper", claim.id, name), (name, _typeset(meaning))) for name, meaning in claim.own_definitions
    ]
    for correction in corrections:
        fixed = correction.claim
        blocks += [Paragraph(f"Corrected, and {correction.verdict}:"), _equation(fixed, fixed.id)]
        blocks += [
            Statement(key("paper", fixed.id, name), (name, _typeset(meaning)))
            for name, meaning in fixed.own_definitions
            if (name, meaning) not in claim.own_definitions
        ]
    other = f" As printed, it holds on the {verdict.holds_on} clock." if verdict.holds_on else ""
    blocks.append(Paragraph(f"{claim.note}{other} ", *_effect(verdict)))
    return Section(f"{claim.id} ({claim.source})", tuple(blocks))


def _transform_terms() -> list[Statement]:
    """What the appendix's claims mean by A and the a's."""
    texts = {name: text for name, text in read_toml(CLAIMS)["define"].items() if name == "A" or name.startswith("a_")}
    names = {name: symbol(name) for text in texts.values() for name in re.findall(r"[A-Za-z]\w*", text)}
    return [
        Statement(key("paper-term", name), (symbol(name), parse_expression(text, names)))
        for name, text in texts.items()
    ]


def audit_section(entries: Sequence[Verdict | Listed]) -> tuple[Section, dict[str, Any]]:
    verdicts = [entry for entry in entries if isinstance(entry, Verdict)]
    opening = (
        "Every displayed equation of Narasimhan and Baumgaertner, “Dynamics of a stochastically driven Brownian "
        "particle in one dimension”, was transcribed as printed and decided by computation, with the quantitative "
        f"statements of its text and our corrections: {summary(verdicts)} Equations go by the labels in the paper's "
        "source. Below, g(ξ, σ) is the paper's normalised Gaussian, an integral runs to infinity, and mgf(A) is the "
        "Fourier transform at the wave numbers k = -iz, with"
    )
    errata = [
        _erratum(verdict, [other for other in verdicts if other.claim.corrects == verdict.id])
        for verdict in verdicts
        if verdict.verdict == "refuted"
    ]
    everything = Section("All verdicts", (verdict_grid(entries),))
    found = verdicts_json(entries) | {"summary": f"The paper's equations were checked: {summary(verdicts)}"}
    return Section(
        "The paper's equations, checked", (Paragraph(opening), *_transform_terms(), *errata, everything)
    ), found
