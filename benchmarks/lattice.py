"""The lattice integrator beside SciPy, Storm and a bare stencil loop. Name sections to run only those."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from timing import best_seconds

import hopdrift
from hopdrift._numeric.lattice.chain import Budget, Chain
from hopdrift._numeric.lattice.integrator import evolve

RATCHET = hopdrift.load("ratchet", parameters={"p_F": "9/10"})
HORIZON, TOLERANCE = 3398, 1e-10
BOX = 260, 340  # the largest n_F and gap, fitted by hand to this horizon

# A run in a process of its own: the first call's seconds, then a second call's, its states, and the peak of memory.
FRESH_RUN = """
import resource, sys, time, hopdrift
model = hopdrift.load("ratchet", parameters={"p_F": "9/10"})
solve = hopdrift.solve
for t in sys.argv[1:]:
    began = time.perf_counter()
    table = solve(model, "mean(n_M)", t=t, tol=1e-10)
    print(time.perf_counter() - began)
try:  # Linux carries ru_maxrss over from the parent process
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(table.details["states"], peak / 1e6)
"""


def solve(t: Any = HORIZON) -> Any:
    return hopdrift.solve(RATCHET, "mean(n_M)", t=t, tol=TOLERANCE)


def fresh_run(t: int, **environment: str) -> list[float]:
    command = [sys.executable, "-c", FRESH_RUN, str(HORIZON), str(t)]
    output = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True).stdout
    return [float(word) for word in output.split()]


def box_rates() -> tuple[Any, np.ndarray]:
    """The rates between the states of the box, from row to column, and n_M at each state. The start is state 0."""
    tip, gap = np.indices(BOX).reshape(2, -1)
    rates = sparse.csr_array((len(tip), len(tip)))
    for jump in RATCHET.at_values().jumps:
        target = np.array([tip + jump.step[0], gap + jump.step[1] - jump.step[0]])
        sources = np.flatnonzero(((target >= 0) & (target < np.array(BOX)[:, None])).all(axis=0))
        places = sources, np.ravel_multi_index(target[:, sources], BOX)
        rates += sparse.csr_array((np.full(len(sources), float(jump.rate)), places), shape=rates.shape)
    return rates, tip + gap + 2.0


def compare(peer: str, work: Callable[[], float], target: int, aim: int) -> None:
    """Ours is timed on both sides of the peer, so that a change in the machine's load is less likely to decide."""
    ours, began = best_seconds(solve), time.perf_counter()
    value = work()
    theirs = time.perf_counter() - began
    ours = min(ours, best_seconds(solve))
    print(
        f"{peer}: {theirs:.2f} s, hopdrift {ours:.3f} s, {theirs / ours:.0f} times faster "
        f"(target {target}, aim {aim}); the means differ by {abs(value - solve().rows[0].value):.1e}"
    )


def compilation() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cold, cached = (fresh_run(HORIZON, NUMBA_CACHE_DIR=folder) for _ in range(2))
    print(f"first call: {cold[0]:.2f} s compiling, {cached[0]:.2f} s from the cache; second call {cached[1]:.3f} s")


def scipy() -> None:
    rates, membrane = box_rates()
    generator = (rates.T - sparse.diags_array(rates.sum(axis=1))).tocsr()
    start = np.eye(1, len(membrane))[0]
    compare("SciPy expm_multiply", lambda: float(membrane @ expm_multiply(HORIZON * generator, start)), 80, 200)


def prism_program() -> str:
    """The process of `box_rates`, in Storm's input language."""
    lines = ["ctmc", "module ratchet", f"tip : [0..{BOX[0] - 1}] init 0;", f"gap : [0..{BOX[1] - 1}] init 0;"]
    for jump in RATCHET.at_values().jumps:
        tip, gap = f"tip + ({jump.step[0]})", f"gap + ({jump.step[1] - jump.step[0]})"
        inside = f"{tip} >= 0 & {tip} < {BOX[0]} & {gap} >= 0 & {gap} < {BOX[1]}"
        lines.append(f"[] {inside} -> {float(jump.rate)} : (tip' = {tip}) & (gap' = {gap});")
    return "\n".join([*lines, "endmodule", "rewards true : tip + gap + 2; endrewards", ""])


def storm() -> None:
    if importlib.util.find_spec("stormpy") is None:
        print("Storm: skipped, since stormpy is not installed")
        return
    stormpy = importlib.import_module("stormpy")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "ratchet.sm")
        source.write_text(prism_program())
        program = stormpy.parse_prism_program(str(source), prism_compatibility=True)
    (formula,) = stormpy.parse_properties(f"R=? [I={HORIZON}]", program)
    chain = stormpy.build_model(program, [formula])
    compare("Storm, at its default precision", lambda: float(stormpy.model_checking(chain, formula)[0]), 15, 30)


def bare_ticks(old: np.ndarray, new: np.ndarray, w: tuple[float, ...], ticks: int) -> None:
    """The ratchet's stencil with no walls, window, sums or error."""
    for _ in range(ticks):
        for row in range(1, len(old) - 1):
            below, here, above, out = old[row - 1], old[row], old[row + 1], new[row]
            for k in range(len(here) - 4):
                moves = w[1] * below[k + 2] + w[2] * above[k + 2] + w[3] * here[k + 1] + w[4] * here[k + 3]
                out[k + 2] = w[0] * here[k + 2] + moves + w[5] * above[k] + w[6] * below[k + 4]
        old, new = new, old


def count_updates(t: int) -> int:
    budget = Budget()
    list(evolve(Chain(RATCHET), [Fraction(t)], 1e-14, budget))
    return budget.updates


def updates() -> None:
    bare, ticks = numba.njit(bare_ticks, fastmath=True), 500
    seconds = best_seconds(lambda: bare(np.ones(BOX), np.ones(BOX), (1 / 7,) * 7, ticks))
    print(f"bare stencil loop, one core: {ticks * (BOX[0] - 2) * (BOX[1] - 4) / seconds:.2e} cell updates a second")
    for t, repeats in ((HORIZON, 5), (5 * HORIZON, 2)):
        seconds = best_seconds(partial(count_updates, t), repeats)
        print(f"hopdrift to t = {t}, with all overheads: {count_updates(t) / seconds:.2e} cell updates a second")


def times() -> None:
    for grid in (HORIZON, f"log:1:{HORIZON}:60", f"lin:0:{HORIZON}:60"):
        print(f"t = {grid}: {best_seconds(partial(solve, grid), 3):.3f} s")


def growth() -> None:
    early, late = (fresh_run(t)[1:] for t in (10**4, 10**5))
    for label, (seconds, states, megabytes) in (("1e4", early), ("1e5 (target 15 s, 500 MB)", late)):
        print(f"t = {label}: {seconds:.2f} s, {megabytes:.0f} MB for the process, {states:,.0f} occupied states")
    seconds, states, megabytes = np.divide(late, early)
    print(f"ten times the horizon: states x {states:.1f}, time x {seconds:.0f}, memory x {megabytes:.1f}")


SECTIONS = {section.__name__: section for section in (compilation, scipy, storm, updates, times, growth)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"no section {', '.join(sorted(unknown))}. Choose from {', '.join(SECTIONS)}")
    solve()  # compiles, or loads the cache
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
