"""Writes single files so that a failure leaves the earlier one whole."""

import io
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hopdrift._derive.errors import InputError
from hopdrift._numeric.solve import Law

from ..results.tables import csv_text


def check_target(name: str | os.PathLike[str] | None, endings: Sequence[str]) -> None:
    """Refuse a file name, if one is given, before the work is done."""
    if name is None:
        return
    if (path := Path(name)).suffix.lower() not in endings:
        raise InputError(f"{path}: the name must end in {' or '.join(endings)}")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"{path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}. Choose another path"
        )


def write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def save_laws(laws: Sequence[Law], path: Path) -> None:
    """One record for each time and state, as CSV or NPZ."""
    check_target(path, (".csv", ".npz"))
    if path.suffix.lower() == ".csv":
        rows = (
            (law.t_text, *state, repr(p), f"{1.06 * (law.relative_error * p + law.lost):.1e}")
            for law in laws
            for state, p in zip(law.states.tolist(), law.probabilities.tolist(), strict=True)
        )
        write_whole(path, csv_text(("t", *laws[0].names, "probability", "error"), rows).encode())
        return
    output = io.BytesIO()
    np.savez_compressed(
        output,
        names=np.array(laws[0].names),
        t=np.concatenate([np.full(len(law.states), float(law.t)) for law in laws]),
        states=np.concatenate([law.states for law in laws]),
        probability=np.concatenate([law.probabilities for law in laws]),
        error=np.concatenate([law.relative_error * law.probabilities + law.lost for law in laws]),
    )
    write_whole(path, output.getvalue())
