"""Turns the chapter's plain sentences, which results.json keeps as they are, into typeset ones."""

import re

from hopdrift._derive.algebra import Label
from hopdrift._derive.telling import Sentence

# A value stays with its name, so that no line breaks between them.
_MATHEMATICS = re.compile(
    r"(d ln var / d ln t|sqrt\(t\)|\b(?:(?:sigma|[a-z])_[FM]|[lrtxGNP])\b(?: [=≈+] \d+(?:[./]\d+)?)?)"
)
_TEX = {
    "d ln var / d ln t": r"\mathrm{d} \ln \mathrm{var} / \mathrm{d} \ln t",
    "sqrt(t)": r"\sqrt{t}",
    "sigma": r"\sigma",
    "≈": r"\approx",
}


def typeset(text: str) -> Sentence:
    """Names such as w_F and sigma_M, and phrases such as t = 133, become mathematics."""
    parts = enumerate(_MATHEMATICS.split(text))
    return tuple(_mathematics(part) if index % 2 else part for index, part in parts if part)


def _mathematics(text: str) -> Label:
    tex = r"\ell" if text == "l" else text
    for plain, command in _TEX.items():
        tex = tex.replace(plain, command)
    return Label(text, tex)
