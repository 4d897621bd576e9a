"""What linear noise cannot see at long times: other stable states, and extinction."""

from collections.abc import Sequence

import sympy as sp

from ...model import cut, steps_from
from .flow import Flow

_MOST_TRAPS = 2  # that are named; a line of fixed points has many


def _place(flow: Flow, point: Sequence[float]) -> str:
    return ", ".join(f"{flow.network.x[i]} = {round(point[i], 9) + 0:.6g}" for i in flow.driving)


def _is_trap(flow: Flow, point: Sequence[float]) -> bool:
    """Whether it is a state of the lattice that a jump enters, and none leaves."""
    network, model = flow.network, cut(flow.network.setting.model)[0]
    place = {name: sp.Integer(round(value)) for name, value in zip(network.x, point, strict=True)}
    state = [network.local(name).xreplace(place) for name in model.state]

    def possible(site: Sequence[sp.Expr]) -> list[tuple[int, ...]] | None:
        moved = dict(zip(model.state, site, strict=True))
        return steps_from(model, site) if all(m.xreplace(moved) >= 0 for m in network.margins) else None

    before = ((jump.step, [n - move for n, move in zip(state, jump.step, strict=True)]) for jump in model.jumps)
    return possible(state) == [] and any(step in (possible(site) or ()) for step, site in before)


def _missed_traps(flow: Flow) -> list[str]:
    """The traps of the lattice from which the rate equations keep away."""
    sites = (point for point, _ in flow.fixed_points if all(abs(n - round(n)) < 1e-6 for n in point))
    repelling = (point for point in sites if flow.growth_rates([*point, *flow.first[flow.size :]]).max() > 1e-9)
    return [_place(flow, point) for point in repelling if _is_trap(flow, point)]


def dies_out(flow: Flow) -> bool:
    """Whether the rate equations have a living state that the lattice in the end leaves for a trap."""
    return any(stable and not _is_trap(flow, point) for point, stable in flow.fixed_points) and bool(
        _missed_traps(flow)
    )


def fate_notes(flow: Flow) -> list[str]:
    stable = [_place(flow, point) for point, is_stable in flow.fixed_points if is_stable]
    notes = [
        f"The lattice in truth dies out at {trap}, which the rate equations do not reach: linear noise describes the "
        "time before that."
        if dies_out(flow)
        else f"The lattice can die out at {trap}, which the rate equations do not reach. From a start near there, "
        "linear noise is far off: use `hopdrift solve`."
        for trap in _missed_traps(flow)[:_MOST_TRAPS]
    ]
    if len(stable) > 1:
        notes.append(
            f"The rate equations have several stable fixed points ({'; '.join(stable)}). Linear noise stays with the "
            "one that the start flows to, while the lattice in the end switches between them."
        )
    if not stable:
        notes.append("A search found no fixed point of the rate equations that is stable in every direction.")
    return notes
