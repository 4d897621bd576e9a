"""How many curated BioModels load, and whether their rate equations are libRoadRunner's (`pip install libroadrunner`).

Usage: python benchmarks/biomodels.py FOLDER. Each file is loaded as it is, or else with the scale that its refusal
suggests. The rate equations of its jumps are then integrated to t = 10, at a scale so fine that rounding the starts is
harmless. They leave out the guards that stop a count at 0, which a differential equation does not have. An event that
waits for a condition on the state has no rate equation, so such a file is compared without its events.
"""

import multiprocessing
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import libsbml  # noqa: F401  # once, for all the processes
import numpy as np
import roadrunner
import sympy as sp
from scipy.integrate import solve_ivp

import hopdrift

HORIZON, AGREEMENT, MOST_SECONDS = 10.0, 1e-5, 15
TIMES = np.linspace(0, HORIZON, 24)[1:] - 1e-3  # clear of the round times at which events happen


def loaded(path: Path) -> tuple[hopdrift.Model, float]:
    try:
        began, model = time.perf_counter(), hopdrift.load(path)
    except hopdrift.InputError as error:
        if not (scale := re.search(r"--scale (\S+)", str(error))):
            raise
        began, model = time.perf_counter(), hopdrift.load(path, scale=scale[1])
    return model, time.perf_counter() - began


def compiled(model: hopdrift.Model, parts: list[sp.Expr]):
    names = [sp.Dummy() for _ in range(len(model.state) + 1)]
    own = dict(zip((model.symbol("t"), *model.state), names, strict=True))
    own |= {
        name: value if value.is_Integer and abs(value) < 100 else value.evalf(17)
        for name, value in model.values.items()
    }
    return sp.lambdify([names[0], names[1:]], [part.xreplace(own) for part in parts], "scipy")


def ours(model: hopdrift.Model) -> np.ndarray:
    """The amounts at each time, in the file's units."""
    jumps = model.between_events.jumps
    size = float(model.parameters[model.size]) if model.size else 1.0

    def guard(jump) -> sp.Basic:
        return sp.And(*(g for g in jump.guards if not (g.rel_op == ">=" and g.lhs in model.state and g.rhs.is_Integer)))

    rates, guards = compiled(model, [jump.rate for jump in jumps]), compiled(model, list(map(guard, jumps)))
    steps = np.array([jump.step for jump in jumps], float)

    def change(t: float, amounts: np.ndarray) -> np.ndarray:
        return np.where(guards(t, amounts * size), rates(np.float64(t), amounts * size), 0) @ steps / size

    events = [(float(event.time.xreplace(model.values)), event.cases) for event in model.events]
    state, found = np.array(model.start_state, float) / size, []
    floor = 1e-13 * (state.max() or 1)
    for start, end in pairwise(sorted({0.0, *TIMES, *(t for t, _ in events if t < HORIZON)})):
        for (case,) in (cases for t, cases in events if t == start and cases):
            state = (
                state
                + np.array(
                    compiled(model, [move.xreplace(model.values) for move in case.moves])(start, state * size), float
                )
                / size
            )
        state = solve_ivp(change, (start, end), state, "BDF", [end], rtol=1e-9, atol=floor, max_step=0.05).y[:, -1]
        found += [state] * (end in TIMES)
    return np.array(found)


def theirs(path: Path, model: hopdrift.Model) -> np.ndarray:
    runner = roadrunner.RoadRunner(str(path))
    renamed = {new: old for old, new in re.findall(r"(\w+) is called (\w+)", model.description)}
    runner.timeCourseSelections = [renamed.get(name, name) for name in model.variables]
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    runner.integrator.maximum_num_steps, runner.integrator.maximum_time_step = 10**6, 0.05
    return np.array(runner.simulate(times=[0, *TIMES]))[1:]


def compared(path: Path) -> tuple[str, float, float]:
    """The outcome, the seconds of loading, and the largest difference as a share of the largest amount."""
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    warnings.simplefilter("ignore")
    try:
        model, seconds = loaded(path)
    except hopdrift.HopdriftError:
        return "refused", 0, 0
    fine = model.parameters[model.size] * 10**13 / (max(model.start_state) or 1) if model.size else None
    with tempfile.TemporaryDirectory() as folder:
        plain = model.between_events.jumps
        if has_triggers := not all(jump.is_step for jump in plain) or any("_set_by" in n for n in model.variables):
            text = re.sub(r"<listOfEvents.*</listOfEvents>", "", path.read_text(), flags=re.DOTALL)
            (path := Path(folder) / path.name).write_text(text)
        try:
            model = hopdrift.load(path, scale=fine and f"{float(fine):.0e}")
            mine, peer = ours(model), theirs(path, model)
        except (RuntimeError, ArithmeticError, TypeError, ValueError, hopdrift.HopdriftError) as error:
            return f"not compared ({type(error).__name__}: {str(error)[:60]})", seconds, 0
    difference = np.abs(mine - peer).max() / (np.abs(peer).max() or 1)
    return (
        ("agrees" if difference <= AGREEMENT else "differs") + " without its events" * has_triggers,
        seconds,
        difference,
    )


def in_time(path: Path) -> tuple[str, float, float]:
    """In a process of its own, since either integrator may never end."""
    began = time.perf_counter()
    with multiprocessing.Pool(1) as alone:
        try:
            return alone.apply_async(compared, (path,)).get(MOST_SECONDS)
        except multiprocessing.TimeoutError:
            pass
    return f"not compared (unfinished after {time.perf_counter() - began:.0f} s)", loaded(path)[1], 0


if __name__ == "__main__":
    files, outcomes = sorted(Path(sys.argv[1]).glob(sys.argv[2] if sys.argv[2:] else "*.xml")), {}
    loaded(Path(hopdrift.__file__).parent / "models" / "mm1.toml")  # the imports are no part of a file's time
    with ProcessPoolExecutor(2) as pool:
        for file, found in zip(files, pool.map(in_time, files), strict=True):
            outcomes[file] = outcome, _, difference = found
            if not outcome.startswith(("agrees", "refused")):
                print(f"{file.name}: {outcome}, {difference:.1e}", flush=True)
    counts = Counter(outcome.partition(" (")[0] for outcome, *_ in outcomes.values())
    print(f"{len(files) - counts['refused']} of {len(files)} load: {dict(counts)}")
    print(f"The slowest loads in {max(seconds for _, seconds, _ in outcomes.values()):.1f} s")
