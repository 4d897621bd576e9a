"""Reaction networks, whose rates depend on the state, beside Storm and SciPy. Name cases or `growth` to run only those.

Storm builds and checks each model on a box fitted by hand. SciPy is given the generator on that box ready made.
"""

import importlib.util
import math
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import hopdrift
from hopdrift._numeric.lattice.chain import Budget
from hopdrift._numeric.lattice.integrator import solve as integrator

TOLERANCE = 1e-6
ROUNDS, TURN_SECONDS, ENOUGH_SECONDS = 5, 0.5, 5
SCIPY_STATES = 100_000  # on a larger box SciPy takes minutes


class Case(NamedTuple):
    variable: str
    t: int
    box: tuple[int, ...] | None  # the largest value of each variable; None where the peers take too long


CASES = {
    "toggle": Case("U", 28800, (110, 100)),
    "enzyme": Case("P", 50, (301, 120, 120, 301)),
    "schloegl": Case("X", 10, (1000,)),
    "sir": Case("I", 40, (990, 500, 1000)),
    "transcription": Case("M", 100, None),
}


def load(name: str) -> Any:
    return hopdrift.load(Path(__file__).parent / "models" / f"{name}.toml")


def prism_text(node: sp.Expr) -> str:
    if node.is_Pow:
        power = f"pow(1.0 * {prism_text(node.base)}, {abs(float(node.exp))!r})"
        return power if node.exp > 0 else f"(1 / {power})"
    if node.args:
        return "(" + (" + " if node.is_Add else " * ").join(map(prism_text, node.args)) + ")"
    return f"n_{node}" if node.is_Symbol else f"({float(node)!r})"


def storm(model: Any, case: Case) -> Callable[[], float]:
    stormpy = importlib.import_module("stormpy")
    names = [f"n_{name}" for name in model.variables]
    lines = ["ctmc", "module network"]
    lines += [
        f"{n} : [0..{top}] init {first};" for n, top, first in zip(names, case.box, model.start_state, strict=True)
    ]
    for jump in model.at_values().jumps:
        moves = [(n, f"{n} + ({step})", top) for n, step, top in zip(names, jump.step, case.box, strict=True) if step]
        inside = " & ".join(f"{new} >= 0 & {new} <= {top}" for _, new, top in moves)
        updates = " & ".join(f"({n}' = {new})" for n, new, _ in moves)
        lines.append(f"[] {inside} -> {prism_text(jump.rate)} : {updates};")
    lines += ["endmodule", f"rewards true : n_{case.variable}; endrewards", ""]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "network.sm")
        source.write_text("\n".join(lines))
        program = stormpy.parse_prism_program(str(source), prism_compatibility=True)
    (formula,) = stormpy.parse_properties(f"R=? [I={case.t}]", program)

    def build_and_check() -> float:
        chain = stormpy.build_model(program, [formula])
        return float(stormpy.model_checking(chain, formula, only_initial_states=True)[chain.initial_states[0]])

    return build_and_check


def scipy(model: Any, case: Case) -> Callable[[], float]:
    jumps = [(jump.step, sp.lambdify(model.state, jump.rate, "math")) for jump in model.at_values().jumps]
    states, places, entries = [model.start_state], {model.start_state: 0}, []
    for source, state in enumerate(states):
        for step, function in jumps:
            target = tuple(n + move for n, move in zip(state, step, strict=True))
            if all(0 <= n <= top for n, top in zip(target, case.box, strict=True)) and (rate := function(*state)):
                if places.setdefault(target, len(states)) == len(states):
                    states.append(target)
                entries += [(rate, places[target], source), (-rate, source, source)]
    rates, *where = zip(*entries, strict=True)
    generator = case.t * sparse.csr_array((rates, where), shape=(len(states),) * 2)
    values = np.array(states)[:, model.variables.index(case.variable)]
    return lambda: float(values @ expm_multiply(generator, np.eye(1, len(states))[0]))


def timed(*works: Callable[[], Any]) -> list[tuple[Any, float, float]]:
    """For each work its result, and its best seconds on the wall and of the processor.

    They take turns, so that a change in the machine's load meets them all. Slow work is done once.
    """
    runs: list[list[tuple[Any, float, float]]] = [[] for _ in works]
    for _ in range(ROUNDS):
        for work, own in zip(works, runs, strict=True):
            end = time.perf_counter() + TURN_SECONDS
            while time.perf_counter() < end and sum(wall for _, wall, _ in own) < ENOUGH_SECONDS:
                began = time.perf_counter(), time.process_time()
                own.append((work(), time.perf_counter() - began[0], time.process_time() - began[1]))
    return [(own[0][0], min(run[1] for run in own), min(run[2] for run in own)) for own in runs]


def compare(name: str, peers: list[Callable[[Any, Case], Callable[[], float]]]) -> dict[str, float]:
    """How many times faster than each peer."""
    model, case, ratios = load(name), CASES[name], {}
    peers = [peer for peer in peers if case.box and (peer is not scipy or math.prod(case.box[:2]) <= SCIPY_STATES)]
    solve = partial(hopdrift.solve, model, f"mean({case.variable})", t=case.t, tol=TOLERANCE)
    ((row,), ours, cpu), *others = timed(solve, *(peer(model, case) for peer in peers))
    print(f"{name}: {ours:.3f} s ({cpu:.3f} s of CPU) for {row.value:.10g}, {row.error_kind} {row.error:.1e}")
    for peer, (value, theirs, cpu) in zip(peers, others, strict=True):
        ratios[peer.__name__] = theirs / ours
        print(
            f"  {peer.__name__}: {theirs:.3f} s ({cpu:.3f} s of CPU), {theirs / ours:.1f} times as long; "
            f"the means differ by {abs(value - row.value):.1e}",
            flush=True,
        )
    return ratios


def cost(model: Any, quantity: str, t: int) -> tuple[float, ...]:
    """States, operations as the integrator counts them, seconds on the wall and of CPU, and peak memory in arrays."""
    solve, budgets = partial(hopdrift.solve, model, quantity, t=t, tol=TOLERANCE), []
    ((_, wall, seconds),) = timed(solve)
    integrator.Budget = lambda *limit: budgets.append(Budget(*limit)) or budgets[-1]
    tracemalloc.start()
    try:
        states = int(solve().details["states"])
        peak = tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
        integrator.Budget = Budget
    work = sum(budget.spent for budget in budgets)
    print(f"  {states:,} states, {work:.2g} operations, {wall:.3f} s ({seconds:.3f} s of CPU), {peak:.1f} MB")
    return states, work, wall, seconds, peak


def growth() -> None:
    def epidemic(size: int) -> Any:
        jumps = [({"S": -1, "I": 1}, f"S*I/{2 * size}"), ({"I": -1}, "I/4")]
        start = {"S": size - 10, "I": 10}
        return hopdrift.Model(variables=["S", "I"], start=start, jumps=[{"step": s, "rate": r} for s, r in jumps])

    pairs = {
        "the horizon, toggle": [(load("toggle"), "mean(U)", t) for t in (288_000, 2_880_000)],
        "the states, sir": [(epidemic(size), "mean(I)", 40) for size in (250, 1000)],
    }
    for label, pair in pairs.items():
        print(f"ten times {label}:")
        small, large = (cost(*request) for request in pair)
        ratios = zip(("states", "work", "time", "CPU", "memory"), np.divide(large, small), strict=True)
        print("  " + ", ".join(f"{name} x {ratio:.1f}" for name, ratio in ratios))


if __name__ == "__main__":
    chosen = sys.argv[1:] or [*CASES, "growth"]
    if unknown := set(chosen) - {*CASES, "growth"}:
        sys.exit(f"no case {', '.join(sorted(unknown))}. Choose from {', '.join(CASES)}, growth")
    has_storm = importlib.util.find_spec("stormpy") is not None
    if not has_storm:
        print("Storm: skipped, since stormpy is not installed")
    found = [compare(name, [storm, scipy][not has_storm :]) for name in chosen if name in CASES]
    if ratios := [ratio["storm"] for ratio in found if "storm" in ratio]:
        mean = math.prod(ratios) ** (1 / len(ratios))
        print(f"against Storm: least {min(ratios):.1f} (target 5), geometric mean {mean:.1f} (target 10, aim 30)")
    if "growth" in chosen:
        growth()
