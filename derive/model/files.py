"""Model files."""

from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

import sympy as sp

from ..errors import InputError, located, unknown
from ..language import Number, exact, fields, read_toml, toml_table
from ..sbml import is_sbml, read_sbml
from .model import Model

M = TypeVar("M", bound=Model)

_REQUIRED = ("variables", "start", "jumps")
_KEYS = (
    "name",
    "title",
    "description",
    "clock",
    "reflection",
    "size",
    "whole",
    "constraints",
    "parameters",
    "define",
    "notation",
    "events",
    "starts",
    *_REQUIRED,
)
_BUILT_IN = Path(str(files("hopdrift"))) / "models"


def built_in_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def find_model(source: str | Path, folder: Path = Path()) -> Path:
    """The file of a built-in name, or of a path relative to `folder`."""
    built_in = built_in_models()
    if isinstance(source, str) and source in built_in:
        return built_in[source]
    path = folder / Path(source).expanduser()
    is_name = str(source).replace("-", "_").isidentifier()
    if isinstance(source, str) and (is_name or not source.strip()) and not path.is_file():
        raise unknown("model", source, [*built_in, *sorted(file.name for file in folder.glob(f"{source}.toml"))])
    return path


def _scale(given: Number | None, path: Path) -> sp.Expr | None:
    if given is None:
        return None
    with located("scale"):
        if not is_sbml(path):
            raise InputError("it turns the amounts of an SBML file into counts, and this model is none")
        if not (scale := exact(given)).is_positive:
            raise InputError("it is the number of molecules in one unit of the file's amounts, and so above 0")
    return scale


def read_model(path: Path, kind: type[M], scale: Number | None = None) -> M:
    with located(str(path)):
        size = _scale(scale, path)
        content, notes = read_sbml(path, _KEYS, size) if is_sbml(path) else (read_toml(path), ())
        _refuse_misplaced_keys(content)
        needed = [key for key in _REQUIRED if key != "start" or "starts" not in content]
        return kind(**{"name": path.stem, **fields.table(content, _KEYS, needed)}).outlined(notes=notes)


def sbml_as_toml(path: Path, scale: Number | None = None) -> tuple[str, tuple[str, ...]]:
    """The text of a model file that loads to the same process as an SBML file, and the notes of reading that."""
    with located(str(path)):
        content, notes = read_sbml(path, _KEYS, _scale(scale, path))
        Model(**content)  # write nothing that would not load
    lists = {key: content.pop(key) for key in ("jumps", "events")}
    tables = [("", {key: value for key, value in content.items() if value and not isinstance(value, dict)})]
    tables += [(f"[{key}]", value) for key, value in content.items() if value and isinstance(value, dict)]
    tables += [(f"[[{key}]]", table) for key, own in lists.items() for table in own]
    return "\n".join(toml_table(header, table, "parameters" in header) for header, table in tables), notes


def _refuse_misplaced_keys(content: dict[str, Any]) -> None:
    """TOML gives each key to the last table header above it, which is easy to overlook."""
    jumps = content.get("jumps")
    tables = [(f"[{name}]", content.get(name)) for name in ("parameters", "start", "define", "notation")]
    tables += [("[[jumps]]", jump) for jump in (jumps if isinstance(jumps, list) else [jumps])]
    for header, table in tables:
        if not isinstance(table, dict):
            continue
        if header != "[[jumps]]" and (keys := [k for k in ("step", "to") if isinstance(table.get(k), dict)]):
            raise InputError(f"{keys[0]!r} stands below {header}. Start each jump with a line [[jumps]]")
        for key, value in table.items():
            # A parameter or a variable may be called `clock`, and a jump has a `name` of its own.
            is_notation = header == "[notation]" and key in content.get("parameters", ())
            if key in _KEYS and not is_notation and (key != "name" if header == "[[jumps]]" else not _is_number(value)):
                raise InputError(f"{key!r} stands below {header}, so it is part of that. Move it above the first table")


def _is_number(value: object) -> bool:
    try:
        exact(value)
    except InputError:
        return False
    return True
