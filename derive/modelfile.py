"""Model files."""

from importlib.resources import files
from pathlib import Path
from typing import TypeVar

from hopdrift._derive import fields
from hopdrift._derive.errors import located, unknown
from hopdrift._derive.model import Model
from hopdrift._derive.tomlfile import read_toml

M = TypeVar("M", bound=Model)

_REQUIRED = ("variables", "start", "jumps")
_KEYS = ("name", "title", "description", "clock", "constraints", "parameters", *_REQUIRED)
_BUILT_IN = Path(str(files("hopdrift"))) / "models"


def built_in_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def find_model(source: str | Path, folder: Path = Path()) -> Path:
    """The file of a built-in name, or of a path relative to `folder`."""
    built_in = built_in_models()
    if isinstance(source, str) and source in built_in:
        return built_in[source]
    path = folder / Path(source).expanduser()
    if isinstance(source, str) and source.replace("-", "_").isidentifier() and not path.is_file():
        raise unknown("model", source, [*built_in, *sorted(file.name for file in folder.glob(f"{source}.toml"))])
    return path


def read_model(path: Path, kind: type[M]) -> M:
    with located(str(path)):
        keys = fields.table(read_toml(path), _KEYS, _REQUIRED)
        return kind(**{"name": path.stem, **keys})
