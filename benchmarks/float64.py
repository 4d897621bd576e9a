"""The cost of the float64 <r^2> on a million times, beside plain lambdify of the same expression."""

import timeit

import numpy as np
import sympy as sp

import hopdrift
from hopdrift._derive.algebra import TIME
from hopdrift._numeric.evaluators.reflected import INPUTS, moment_formula

POINTS = 1_000_000
TARGET = 3


def compare(label: str, t: np.ndarray) -> None:
    plain = sp.lambdify((TIME, *INPUTS), moment_formula(2, True).expanded(), ["scipy", "numpy"])
    runs = (
        lambda: hopdrift.reflected_moment(2, t, start=1, drift="-1/20", diffusion="21/40", method="numpy"),
        lambda: plain(t, 1.0, -1 / 20, 21 / 40),
    )
    np.testing.assert_allclose(*(run() for run in runs), rtol=1e-9)
    # Taking turns lets a change in the machine's load fall on both.
    ours, peer = np.min([[timeit.timeit(run, number=1) for run in runs] for _ in range(7)], axis=0)
    print(f"{label}: hopdrift {ours:.3f} s, lambdify {peer:.3f} s, ratio {ours / peer:.2f} (target {TARGET} or less)")


if __name__ == "__main__":
    compare("logarithmic times", np.geomspace(1, 1e5, POINTS))
    compare("evenly spaced times", np.linspace(1, 1e5, POINTS))
