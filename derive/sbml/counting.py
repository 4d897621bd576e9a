"""How many molecules one unit of a file's amounts is, and the counts at which its species start."""

import math
from typing import Any, NamedTuple

import sympy as sp

from ..algebra import to_text
from ..errors import InputError, quoted
from ..language import exact, input_limits
from .mathml import AVOGADRO
from .screening import XmlFile
from .symbols import Symbols

_AVOGADRO = exact(AVOGADRO)
_MOST_CONVERTED = 10**9  # molecules. Past this, paths and lattices are out of reach, and the noise is nil
_SUGGESTED = 1000
_MOST_NAMED = 8


class StartCounts(NamedTuple):
    scale: sp.Expr | None  # None where the amounts are counts as they stand
    start: dict[str, int]
    remarks: list[str]  # for the description alone
    notes: list[str]


def _molecules_in(document: XmlFile, units: str) -> sp.Expr | None:
    """0 if the unit is not declared, and None if it counts no molecules, as a gram does not."""
    if (definition := document.root.getModel().getUnitDefinition(units)) is None:
        return {"": sp.S.Zero, "substance": sp.S.Zero, "mole": _AVOGADRO, "avogadro": _AVOGADRO}.get(
            units, sp.S.One if units in ("item", "dimensionless") else None
        )
    parts = list(definition.getListOfUnits())
    if len(parts) != 1 or parts[0].getExponentAsDouble() != 1 or abs(parts[0].getScale()) > 100:
        return None
    (unit,) = parts
    base = _AVOGADRO if unit.isMole() or unit.isAvogadro() else int(unit.isItem() or unit.isDimensionless())
    return base * exact(document.number(unit.getMultiplier()) or 0) * sp.Integer(10) ** unit.getScale() or None


def _suggestion(amounts: dict[str, Any]) -> str:
    largest = max(amounts.values(), default=0)
    power = round(math.log10(_SUGGESTED) - float(sp.log(largest, 10))) if largest > 0 else 3
    return f"Give the number of molecules in one unit of its amounts, as in --scale {f'1e{power}' if power else 1}"


def _declared_scale(symbols: Symbols, amounts: dict[str, Any]) -> tuple[sp.Expr | None, list[str]]:
    model = symbols.document.root.getModel()
    default = model.getSubstanceUnits() if model.getLevel() == 3 else "substance"
    units = {f"the species {quoted(key)}": symbols.species[key].getSubstanceUnits() or default for key in amounts}
    extent = {"the extent of reactions": model.getExtentUnits() if model.getLevel() == 3 else default}
    sizes = {what: _molecules_in(symbols.document, unit) for what, unit in (units | extent).items()}
    declared = {size for size in sizes.values() if size != 0}
    if declared <= {1}:
        is_declared = all(sizes[what] for what in units)
        return None, ["No substance unit is declared, so amounts are read as molecules."] * (not is_declared)
    scale: Any
    (scale, *others), largest = declared, max(amounts.values(), default=0) or 1
    is_clear = scale is not None and not others and all(sizes[what] for what in units)
    if is_clear and 1 <= scale * largest <= _MOST_CONVERTED:
        return scale, []
    what = next(what for what, size in sizes.items() if size not in (0, 1))
    cause = "which does not count single molecules"
    if is_clear:
        cause = f"of {float(scale):.3g} molecules, and no lattice serves for counts near {float(scale * largest):.1g}"
    raise InputError(
        f"{what} is in the substance unit {quoted((units | extent)[what])}, {cause}. {_suggestion(amounts)}"
    )


def counts_of(symbols: Symbols, scale: sp.Expr | None) -> StartCounts:
    amounts = {key: symbols.start(key) for key in symbols.counted}
    scale, remarks = (scale, []) if scale is not None else _declared_scale(symbols, amounts)
    start, rounded = {}, []
    for key, amount in amounts.items():
        count = amount * (scale or 1)
        if count < 0 or not (scale or count.is_Integer):
            remedy = "Give a whole initialAmount" + f". Or: {_suggestion(amounts)}" * bool(count > 0)
            raise InputError(
                f"the species {quoted(key)} starts at {quoted(to_text(count))} molecules, and a fractional or negative "
                f"count has no meaning here. {remedy}"
            )
        input_limits.at_most(input_limits.START_SIZE, count, f"the start of {quoted(key)}")
        start[symbols.names[key]] = whole = int(sp.floor(count + sp.S.Half))
        rounded += [f"{symbols.names[key]} from {float(count):.6g} to {whole}"] * (whole != count)
    notes = [f"Starts were rounded: {listed(rounded)}."] * bool(rounded)
    return StartCounts(scale, start, remarks, notes)


def listed(texts: list[str], separator: str = ", ") -> str:
    """A large network would bury its results under these."""
    return separator.join(texts[:_MOST_NAMED]) + f" and {len(texts) - _MOST_NAMED} more" * (len(texts) > _MOST_NAMED)
