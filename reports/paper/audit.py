"""The chapter that sets the paper's refuted equations beside their corrections."""

import re
from collections import Counter
from collections.abc import Sequence

import sympy as sp

from hopdrift._derive.algebra import symbol
from hopdrift._derive.claims import Claim, Listed, Verdict
from hopdrift._derive.language import Average, parse_expression, read_toml
from hopdrift._derive.telling import Statement, definition, key

from ..document import Block, Chapter, Paragraph, Section
from ..results.claims import claim_section, in_notation, listed_blocks
from ..results.verdicts import summary, verdicts_json
from . import CLAIMS
from .wording import typeset


def _transform_terms(claim: Claim) -> list[Statement]:
    """What the appendix's claims mean by A and the a's."""
    texts = {name: text for name, text in read_toml(CLAIMS)["define"].items() if name == "A" or name.startswith("a_")}
    names = {name: symbol(name) for text in texts.values() for name in re.findall(r"[A-Za-z]\w*", text)}
    return [
        definition(
            key("paper-term", name), *(in_notation(claim, e) for e in (symbol(name), parse_expression(text, names)))
        )
        for name, text in texts.items()
    ]


def _all_verdicts(entries: Sequence[Verdict | Listed]) -> tuple[Block, ...]:
    """By the paper's labels. results.json has each claim."""
    counts: dict[str, Counter[str]] = {}
    verdicts = [entry for entry in entries if isinstance(entry, Verdict)]
    for verdict in (one for one in verdicts if not one.claim.corrects and one.claim.source != "ours"):
        counts.setdefault(verdict.claim.source, Counter())[verdict.verdict] += 1
    groups: dict[str, list[str]] = {}
    for source, own in counts.items():
        outcome = f"{next(iter(own))} as printed" if len(own) == 1 else f"in part {' and in part '.join(sorted(own))}"
        groups.setdefault(outcome.capitalize(), []).append(source)
    lattice = list(dict.fromkeys(verdict.claim.source for verdict in verdicts if verdict.on_lattice == "refuted"))
    groups |= {"With a statement that is proved in the continuum, but false on the lattice": lattice} if lattice else {}
    return (
        *(Paragraph(f"{outcome}: {'; '.join(sources)}.") for outcome, sources in groups.items()),
        *listed_blocks(entries),
    )


def audit_section(entries: Sequence[Verdict | Listed]) -> Chapter:
    verdicts = [entry for entry in entries if isinstance(entry, Verdict)]
    opening = (
        "Every displayed equation of Narasimhan and Baumgaertner, “Dynamics of a stochastically driven Brownian "
        "particle in one dimension”, was transcribed as printed and decided by computation, with the quantitative "
        f"statements of its text and our corrections: {summary(verdicts)} Equations go by the labels in the paper's "
        "source. A box marks what a correction changes, and an empty box the place of what one form lacks. "
        "Below, ",
        sp.Function("g")(symbol("xi"), symbol("sigma")),
        " is the paper's normalised Gaussian, and ",
        Average(sp.exp(symbol("A"))),
        " is the Fourier transform at the wave numbers ",
        sp.Eq(symbol("k"), -sp.I * symbol("z"), evaluate=False),
        ", with",
    )
    errata = [
        claim_section(verdict, verdicts, lambda claim: key("paper", claim.id), typeset)
        for verdict in verdicts
        if verdict.verdict == "refuted"
    ]
    everything = Section("All verdicts", _all_verdicts(entries))
    found = verdicts_json(entries) | {"summary": f"The paper's equations were checked: {summary(verdicts)}"}
    return Section(
        "The paper's equations, checked",
        (Paragraph(*opening), *_transform_terms(verdicts[0].claim), *errata, everything),
    ), found
