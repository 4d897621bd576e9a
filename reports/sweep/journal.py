"""The stored format: JSON lines, of which the first names the sweep and each later one holds a finished point."""

import json
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hopdrift._derive.algebra import to_text
from hopdrift._derive.errors import InputError
from hopdrift._derive.model import EXACT, Jump, Need, Setting, parse_quantities
from hopdrift._derive.theories import theory_name
from hopdrift._numeric.sweep.plan import Plan
from hopdrift._version import __version__

from ..results.tables import model_json
from .rows import Entry, Point

FORMAT = "2"
_ZERO_FLUX_FORMAT = "1"  # it names no reflection and no theory: every wall had zero flux
_OPENING = b'{"hopdrift_sweep": '


def _jumps_json(jumps: Sequence[Jump]) -> list[Any]:
    return [
        [
            [int(move) if move.is_Integer else to_text(move) for move in jump.moves],
            to_text(jump.rate),
            list(map(to_text, jump.guards)),
            *([str(jump.span)] if jump.span else []),
        ]
        for jump in jumps
    ]


def identity(plan: Plan) -> dict[str, Any]:
    """All that decides the rows. The model's name, and where and how fast it runs, do not."""
    model, setting = plan.model, model_json(plan.model)
    targets = {varied.target for varied in plan.varied}
    leaves = (leaf for one in parse_quantities(plan.quantities, model, allow_late=True) for leaf in one.leaves)
    reads_names = any(leaf.tallies or leaf.need is Need.FLUXES for leaf in leaves)
    plain = model.between_events
    options = {
        "method": plan.method,
        "origin wall": plan.walls.origin,
        "wall shift": plan.walls.shift,
        "reflection": "zero-flux" if plan.walls.is_zero_flux(plain) else "lattice",
        "theory": plan.theory,
    }
    return {
        "model": {
            "variables": list(model.variables),
            **({"size": model.size} if model.size else {}),
            "jumps": _jumps_json(plain.entries),
            **({"events": [[to_text(e.time), _jumps_json(e.cases)] for e in model.events]} if model.events else {}),
            **({"starts": _jumps_json(model.starts)} if model.starts else {}),
            "constraints": [to_text(wall.written) for wall in model.walls],
            **({"names": [[j.place, j.name, j.reverse] for j in plain.entries]} if reads_names else {}),
        },
        "clock": model.clock,
        **{part: {k: v for k, v in setting[part].items() if k not in targets} for part in ("parameters", "start")},
        "varied values": [[varied.name, list(varied.values)] for varied in plan.varied],
        "times": [time.text for time in plan.times],
        "quantities": list(plan.quantities),
        "by": plan.by,
        "digits": plan.digits,
        **(options if plan.by == "eval" else {"tol": plan.tol}),
    }


def heading(plan: Plan) -> bytes:
    return json.dumps({"hopdrift_sweep": FORMAT, "version": __version__, "sweep": identity(plan)}).encode() + b"\n"


def is_journal(content: bytes) -> bool:
    """True also of one that was cut short anywhere in its first line."""
    return _OPENING.startswith(content[: len(_OPENING)])


def journal_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.journal")


def predates_reflection(out: Path) -> bool:
    """Whether a sweep is stored there in the format in which every wall had zero flux."""
    with suppress(OSError, ValueError, KeyError, TypeError), journal_path(out.resolve()).open("rb") as log:
        return out.exists() and json.loads(log.readline())["hopdrift_sweep"] == _ZERO_FLUX_FORMAT
    return False


def point_line(index: int, point: Point) -> bytes:
    content = [index, point.entries, point.notes, point.theories]
    return json.dumps({"point": content, "crc32": _checksum(content)}).encode() + b"\n"


def _checksum(content: object) -> int:
    return zlib.crc32(json.dumps(content).encode())


def read_points(content: bytes, plan: Plan) -> dict[int, Point]:
    """The points on whole, undamaged lines. Of two lines for one point, the later holds."""
    first, *rest = content.split(b"\n")
    try:
        head = json.loads(first)
        if head["hopdrift_sweep"] not in (_ZERO_FLUX_FORMAT, FORMAT):
            raise InputError("it is in the format of a later release. Upgrade hopdrift, or choose another --out")
        stored = {"reflection": "zero-flux", **head["sweep"]}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError("its journal is damaged. Choose another --out") from None
    if differing := [key for key, value in identity(plan).items() if stored.get(key) != value]:
        raise InputError(
            f"it holds a different sweep, which differs in: {', '.join(differing)}. "
            "Choose another --out, or delete the file to start again"
        )
    points = dict(filter(None, map(_read_point, rest[:-1])))
    if unnamed := {index: point for index, point in points.items() if not point.theories}:
        # A point of format 1 names none. Each of its values came from the first theory that applies.
        quantities = parse_quantities(plan.quantities, plan.model)
        names = [EXACT if plan.by == "solve" else theory_name(Setting(plan.model), one) for one in quantities]
        for index, point in unnamed.items():
            own = zip(point.entries, names * len(plan.times), strict=True)
            points[index] = point._replace(theories=tuple("" if entry.reason else name for entry, name in own))
    return points


def _read_point(line: bytes) -> tuple[int, Point] | None:
    try:
        record = json.loads(line)
        index, entries, *texts = record["point"]
        intact = record["crc32"] == _checksum(record["point"])
    except (ValueError, KeyError, TypeError):
        return None
    return (index, Point(tuple(Entry(*entry) for entry in entries), *map(tuple, texts))) if intact else None
