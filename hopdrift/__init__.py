"""From the jumps of a lattice process to its continuum theory: derived, proved, evaluated and validated.

>>> import hopdrift
>>> hopdrift.derive(hopdrift.load("ratchet")).diffusion["n_F", "n_F"]
w_F/2
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hopdrift._version import __version__

if TYPE_CHECKING:
    from hopdrift._api.claims import ClaimsDraft, Verdict, Verification, claims, verify
    from hopdrift._api.closed_forms import evaluate, export, numpy_function, reflected_moment
    from hopdrift._api.derivation import Derivation, derive
    from hopdrift._api.lattice import Law, distribution, generator, solve
    from hopdrift._api.model import Model, load, models
    from hopdrift._api.report import Report, report
    from hopdrift._api.simulation import sample_paths, simulate
    from hopdrift._api.sweep import Sweep, sweep
    from hopdrift._api.table import Row, Table
    from hopdrift._api.validation import Validation, validate
    from hopdrift._derive.errors import HopdriftError, InputError, NoAnswerError

__all__ = [
    "ClaimsDraft",
    "Derivation",
    "HopdriftError",
    "InputError",
    "Law",
    "Model",
    "NoAnswerError",
    "Report",
    "Row",
    "Sweep",
    "Table",
    "Validation",
    "Verdict",
    "Verification",
    "__version__",
    "claims",
    "derive",
    "distribution",
    "evaluate",
    "export",
    "generator",
    "load",
    "models",
    "numpy_function",
    "reflected_moment",
    "report",
    "sample_paths",
    "simulate",
    "solve",
    "sweep",
    "validate",
    "verify",
]

# SymPy, SciPy and Matplotlib take a second to import, so each name is loaded when it is first used.
_HOMES = {
    "_api.claims": ("ClaimsDraft", "Verdict", "Verification", "claims", "verify"),
    "_api.closed_forms": ("evaluate", "export", "numpy_function", "reflected_moment"),
    "_api.derivation": ("Derivation", "derive"),
    "_api.lattice": ("Law", "distribution", "generator", "solve"),
    "_api.model": ("Model", "load", "models"),
    "_api.report": ("Report", "report"),
    "_api.simulation": ("sample_paths", "simulate"),
    "_api.sweep": ("Sweep", "sweep"),
    "_api.table": ("Row", "Table"),
    "_api.validation": ("Validation", "validate"),
    "_derive.errors": ("HopdriftError", "InputError", "NoAnswerError"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f"hopdrift.{module}"), name)
            return value
    raise AttributeError(f"module 'hopdrift' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
