"""The exact reduction on the ratchet at p_F = 1: to t = 1e6, and beside the unreduced integrator at t = 20000."""

from functools import partial

from timing import best_seconds

import hopdrift
from hopdrift._derive.model import parse_quantities
from hopdrift._numeric.lattice.chain import Request
from hopdrift._numeric.lattice.integrator import solve_lattice
from hopdrift._numeric.lattice.reduced import solve_reduced
from hopdrift._numeric.times import read_times


def main() -> None:
    model = hopdrift.load("ratchet")
    texts = [f"{kind}({variable})" for variable in ("n_F", "n_M", "n_M - n_F") for kind in ("mean", "var")]
    quantities = parse_quantities(texts, model)
    late = partial(solve_reduced, Request(model, quantities, read_times("1e6"), None, None))
    print(f"t = 1e6, first call (compiles, or loads the cache): {best_seconds(late, 1):.2f} s")
    print(f"t = 1e6: {best_seconds(late, 2):.2f} s (target: 5 s)")
    for row in late() or ():
        print(f"  {row.quantity:16} {row.value!r:22} relative bound {row.error / row.value:.1e}")
    reduced, general = (
        best_seconds(partial(solve, Request(model, quantities, read_times("20000"), None, None)), 2)
        for solve in (solve_reduced, solve_lattice)
    )
    print(f"t = 20000: reduced {reduced:.3f} s, unreduced {general:.3f} s, ratio {general / reduced:.1f}")


if __name__ == "__main__":
    main()
