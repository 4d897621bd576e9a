"""What a result may be about, from the most exact to the least."""

from collections.abc import Iterable

LINEAR_NOISE = "linear-noise"
THEORY_NAMES = ("exact", "diffusion", LINEAR_NOISE)


def least_exact(names: Iterable[str]) -> str:
    return max(names, key=THEORY_NAMES.index)
