"""LaTeX mathematics as MathML that browsers draw well, with users' text kept as text."""

import re
from html import escape, unescape
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element

from hopdrift._derive.language import text_from_tex

_WORD = re.compile(r"\\(text|mathrm|operatorname)\{")
_BIG = re.compile(r"\\(bigg?)[lr](\\[A-Za-z]+|\\.|.)")
_BRACKETS = {r"\{": "{", r"\}": "}", r"\langle": "⟨", r"\rangle": "⟩", ".": ""}
_BIG_SIZES = {"big": "1.2em", "bigg": "2.4em"}
# What the converter or the browser would draw badly, and a spelling that they draw well.
_RESPELLINGS = {
    r"\\[2ex]": r"\\",
    r"\begin{pmatrix}": r"\left(\begin{matrix}",
    r"\end{pmatrix}": r"\end{matrix}\right)",
    r"\mathbf{1}": r"\,\text{𝟏}",
    r"\exp": r"\operatorname{exp}",
    r"\ln": r"\operatorname{ln}",
}
_RESPELT = re.compile("|".join(map(re.escape, _RESPELLINGS)))
_OPERATORS = {"~": "∼", "∼": "∼", ";": ";"}
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def text_html(text: str) -> str:
    return escape(_CONTROLS.sub("\ufffd", text))


def _closing_brace(source: str, start: int) -> int:
    depth = 1
    for token in re.compile(r"\\.|[{}]").finditer(source, start):
        depth += (token[0] == "{") - (token[0] == "}")
        if depth == 0:
            return token.start()
    return len(source)


def _set_aside(source: str) -> tuple[str, list[Element]]:
    """Replace words and fixed-size brackets by numbered places, so that the converter never reads users' text."""
    elements: list[Element] = []

    def place(tag: str, text: str, **attributes: str) -> str:
        elements.append(Element(tag, attributes))
        elements[-1].text = text
        return rf"\text{{{len(elements) - 1}}}"

    done, start = "", 0
    while found := _WORD.search(source, start):
        end = _closing_brace(source, found.end())
        word = _CONTROLS.sub("\ufffd", text_from_tex(source[found.end() : end]))
        if found[1] == "operatorname":
            number = place("mo", word, lspace="0.17em", rspace="0")
        else:
            number = place("mtext", word.replace(" ", "\xa0"))
        done, start = done + source[start : found.start()] + number, end + 1

    def bracket(big: re.Match[str]) -> str:
        size = _BIG_SIZES[big[1]]
        sized = {"stretchy": "true", "symmetric": "true", "minsize": size, "maxsize": size}
        return place("mo", _BRACKETS.get(big[2], big[2]), lspace="0", rspace="0", **sized)

    return _BIG.sub(bracket, done + source[start:]), elements


def _tidy(parent: Element, elements: list[Element]) -> None:
    for index, child in enumerate(parent):
        if child.tag == "mtext" and (child.text or "").isdigit():
            parent[index] = elements[int(child.text or "")]
            continue
        if child.tag == "menclose":  # Chromium does not draw it
            child.tag, child.attrib = "mrow", {"class": "marked"}
        child.text = child.text and unescape(child.text)
        before = parent[index - 1] if index else None
        if child.text in _OPERATORS:
            child.tag, child.text = "mo", _OPERATORS[child.text]
        elif child.text in ("∂", "∞", "/"):
            child.tag, child.attrib = "mi", {"mathvariant": "normal"} if child.text != "∂" else {}
        elif child.tag == "mo" and child.text in tuple("()[]⟨⟩|") and "fence" not in child.attrib:
            child.attrib |= {"stretchy": "false", "lspace": "0", "rspace": "0"}
        elif child.text == "−" and before is not None and before.tag == "mo" and before.text in tuple("=<>≤≥≠∼→([,;"):
            child.set("form", "prefix")
        elif child.tag == "mi" and child.text and len(child.text) == 1 and "Α" <= child.text <= "Ω":
            child.set("mathvariant", "normal")
        _tidy(child, elements)


def mathml(source: str, display: bool = False) -> str:
    """One `<math>` element that flows with the text around it. `display` draws fractions and sums large."""
    source = _RESPELT.sub(lambda found: _RESPELLINGS[found[0]], source)
    if display:
        source = source.replace(r"\sum_", r"\sum\limits_").replace(r"\lim_", r"\lim\limits_")
    numbered, elements = _set_aside(source)
    root = convert_to_element(numbered)
    _tidy(root, elements)
    root.attrib = {"displaystyle": "true"} if display else {}
    return tostring(root, encoding="unicode", short_empty_elements=False)
