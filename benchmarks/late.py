"""Stiff chains, late times and large stationary laws, beside SciPy and Storm. Name sections to run only those."""

import importlib.util
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import bicgstab, spsolve

import hopdrift

MODELS = Path(__file__).parent / "models"
HAS_ROOM = "prob(x1 + y1 + z1 < K)"


def timed(label: str, work: Callable[[], Any], repeats: int = 1) -> float:
    """Prints and returns the least CPU time, which a busy machine disturbs less than the clock's."""
    spans = []
    for _ in range(repeats):
        began = time.process_time(), time.perf_counter()
        result = work()
        spans.append((time.process_time() - began[0], time.perf_counter() - began[1]))
    cpu, wall = min(spans)
    print(f"{label}: {result}; {cpu:.3g} s of CPU, {wall:.3g} s in all, load {os.getloadavg()[0]:.1f}", flush=True)
    return cpu


def ours(model: Any, quantity: str, t: Any) -> str:
    try:
        (row,) = hopdrift.solve(model, quantity, t)
    except hopdrift.NoAnswerError:
        return "refused"
    return f"{row.value!r} ± {row.error:.1e}"


def load(name: str, **parameters: Any) -> Any:
    return hopdrift.load(MODELS / f"{name}.toml", parameters=parameters)


def switching_walk(sites: int) -> Any:
    """A slow walk whose direction follows a very fast switch."""
    jumps = [
        {"step": {"s": 1}, "rate": "1e6"},
        {"step": {"s": -1}, "rate": "1e6"},
        {"step": {"n": 1}, "rate": "s"},
        {"step": {"n": -1}, "rate": "1 - s"},
    ]
    walls = ["s >= 0", "s <= 1", "n >= 0", f"n < {sites}"]
    return hopdrift.Model(variables=["s", "n"], start={"s": 0, "n": 0}, constraints=walls, jumps=jumps)


def beside_expm(label: str, model: Any, quantity: str, t: float, field: Callable[[Any], Any]) -> None:
    timed(label, lambda: ours(model, quantity, t))
    matrix, states = hopdrift.generator(model)
    timed("  SciPy's dense expm, with no bound", lambda: linalg.expm(t * matrix.toarray())[0] @ field(states))


def stiff() -> None:
    for t in (1e3, 1e30):
        beside_expm(f"stiff, t = {t:g}", load("stiff"), "prob(n == 2)", t, lambda states: states[:, 0] == 2)


def squaring() -> None:
    for sites, t in ((100, 1), (100, 1e3), (100, 1e30), (500, 1e3)):
        label = f"switching walk, {2 * sites} states, t = {t:g}"
        beside_expm(label, switching_walk(sites), "mean(n)", t, lambda states: states[:, 1])


def settled() -> None:
    timed("tandem, t = 1e30", lambda: ours(hopdrift.load("tandem"), "mean(n_1)", "1e30"))
    timed("overloaded", lambda: ours(hopdrift.load("tandem", parameters={"lambda": 3}), "mean(n_1)", "1e30"))
    ratchet = hopdrift.load("ratchet", parameters={"p_F": 1})
    timed("the ratchet's gap, t = 1e9", lambda: ours(ratchet, "prob(n_M - n_F == 1)", "1e9"))
    timed("kanban, K = 3, t = 1e9", lambda: ours(load("kanban", K=3), HAS_ROOM, "1e9"))


def two_stage() -> None:
    timed("two-stage, t = inf (775/3)", lambda: ours(load("two-stage"), "var(p)", "inf"))

    def direct() -> float:
        matrix, states = hopdrift.generator(load("two-stage"), within="m <= 30 and p <= 400")
        matrix = matrix - sparse.diags_array(matrix.sum(axis=1))
        law = np.append(1, spsolve(-matrix[1:, 1:].T.tocsc(), matrix[[0], 1:].toarray()[0]))
        return float(np.cov(states[:, 1], aweights=np.abs(law), ddof=0))

    timed("  SciPy's spsolve on a box fitted by hand, with no bound", direct)


def prism_program(model: Any, cards: int) -> str:
    names, lines = model.variables, ["ctmc", "module kanban"]
    lines += [f"{name} : [0..{cards}] init 0;" for name in names]
    for jump in model.at_values().jumps:
        after = {name: f"{name} + ({step})" for name, step in zip(names, jump.step, strict=True)}
        moved = [name for name, step in zip(names, jump.step, strict=True) if step]
        tests = [f"{name} > 0" for name, step in zip(names, jump.step, strict=True) if step < 0]
        filled = [k for k in range(0, len(names), 3) if sum(jump.step[k : k + 3]) > 0]
        tests += [f"{' + '.join(names[k : k + 3])} < {cards}" for k in filled]
        updates = " & ".join(f"({name}' = {after[name]})" for name in moved)
        lines.append(f"[] {' & '.join(tests)} -> {float(jump.rate)} : {updates};")
    return "\n".join([*lines, "endmodule", ""])


def by_storm(model: Any, cards: int) -> float:
    stormpy = importlib.import_module("stormpy")
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "kanban.sm")).write_text(prism_program(model, cards))
        program = stormpy.parse_prism_program(str(source), prism_compatibility=True)
    (formula,) = stormpy.parse_properties(f"S=? [x1 + y1 + z1 < {cards}]", program)
    return float(stormpy.model_checking(stormpy.build_model(program, [formula]), formula)[0])


def kanban(cards: int = 3, repeats: int = 3) -> None:
    model = load("kanban", K=cards)
    own = timed(f"kanban, K = {cards}", lambda: ours(model, HAS_ROOM, "inf"), repeats)
    print(f"  the process has peaked at {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    if importlib.util.find_spec("stormpy"):
        theirs = timed("  Storm, building and checking at 1e-6", lambda: by_storm(model, cards), repeats)
        print(f"  Storm takes {theirs / own:.1f} times as long")


def kanban_scipy() -> None:
    def iterated() -> float:
        matrix, states = hopdrift.generator(load("kanban", K=3))
        guess = np.full(len(states), 1 / len(states))
        law = guess + bicgstab(matrix.T, -(matrix.T @ guess), rtol=1e-12)[0]
        return float(law @ (states[:, :3].sum(axis=1) < 3) / law.sum())

    timed("kanban, K = 3, by `generator` and SciPy's bicgstab, with no bound", iterated)


def large_kanban() -> None:
    kanban(4, 1)


SECTIONS: dict[str, Callable[[], None]] = {
    section.__name__: section for section in (stiff, kanban, kanban_scipy, two_stage, settled, squaring, large_kanban)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"no section {', '.join(sorted(unknown))}. Choose from {', '.join(SECTIONS)}")
    ours(hopdrift.load("tandem"), "mean(n_1)", 1)  # loads the libraries
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
