"""The certified <r^2> against plain lambdify of the same formula."""

from functools import partial

import mpmath
import numpy as np
import sympy as sp
from timing import best_seconds

import hopdrift

TIMES = [float(f"{t:.6g}") for t in np.geomspace(1, 1e5, 200)]
INPUTS = {"start": 1, "drift": "-1/20", "diffusion": "21/40"}


def compare(digits: int, repeats: int) -> None:
    ratchet = hopdrift.load("ratchet")
    start = {ratchet.symbol(f"{name}_0"): value for name, value in ratchet.start.items()}
    formula = hopdrift.derive(ratchet).formula("moment(n_M - n_F, 2)").subs(ratchet.values | start)
    plain = sp.lambdify(ratchet.symbol("t"), formula, "mpmath")

    def peer() -> list[mpmath.mpf]:
        with mpmath.workdps(digits):
            return [plain(mpmath.mpf(str(t))) for t in TIMES]

    routes = {
        "evaluate": partial(hopdrift.evaluate, ratchet, "moment(n_M - n_F, 2)", TIMES, digits),
        "reflected_moment, all times": partial(hopdrift.reflected_moment, 2, TIMES, digits=digits, **INPUTS),
        "reflected_moment, one by one": lambda: [
            hopdrift.reflected_moment(2, t, digits=digits, **INPUTS) for t in TIMES
        ],
    }
    with mpmath.workdps(digits):
        assert all(
            mpmath.almosteq(a, b.value, 10 ** mpmath.mpf(8 - digits))
            for a, b in zip(peer(), routes["evaluate"](), strict=True)
        )
    slow = best_seconds(peer, repeats)
    print(f"{digits} digits: plain lambdify {1e3 * slow:.1f} ms")
    for name, route in routes.items():
        fast = best_seconds(route, 3 * repeats)
        print(f"  {name}: {1e3 * fast:.1f} ms, {slow / fast:.1f} times faster")


if __name__ == "__main__":
    compare(50, 7)
    compare(1000, 2)
