"""Checks that a model's rates make a process: real, not negative, and on the discrete clock summing to at most 1."""

import sympy as sp

from ..algebra import assignments, symbol, to_text
from ..errors import InputError, located, quoted
from ..language import checked_sum, digits, evaluated
from .process import Jump, Process, State, Values

# Building a model tries about this many rates near the start. The integrator checks every state that it visits.
_RATES_CHECKED = 800


def possible_jumps(model: Process, state: State) -> list[tuple[Jump, sp.Expr]]:
    values = model.values
    point = values | dict(zip(model.state, map(sp.Integer, state), strict=True))
    where = f"at the state {assignments(dict(zip(model.variables, state, strict=True)))}"
    room = [(wall, wall.height(state) - wall.lowest(values)) for wall in model.walls]
    possible = [
        (jump, _rate(model, jump, point, where))
        for jump in model.jumps
        if all(spare + wall.height(jump.step) >= 0 for wall, spare in room) and _guards_hold(jump, point, where)
    ]
    if model.clock == "discrete" and ((total := checked_sum([rate for _, rate in possible])) - 1).is_positive:
        jumps = ", ".join(str(jump) for jump, rate in possible if rate != 0)
        raise InputError(
            f"on the discrete clock rates are probabilities per tick, but those of {jumps} sum to "
            f"{_short(total)}, more than 1, {where}. Lower them or use the continuous clock"
        )
    return possible


def check_rates(model: Process) -> None:
    """Check each constant rate, and the others at the states nearest to the start."""
    values, variables = model.values, set(model.state)
    settled = [jump for jump in model.jumps if not jump.guards and not jump.rate.free_symbols & variables]
    rates = [_rate(model, jump, values, "at every state where it can happen") for jump in settled]
    if len(settled) == len(model.jumps) and not (model.clock == "discrete" and (checked_sum(rates) - 1).is_positive):
        return
    queue, work = [model.start_state], 0.0
    for state in queue:
        work += max(len(model.jumps), 4)
        for jump, rate in possible_jumps(model, state):
            work += digits(rate) // 10  # long numbers cost more
            target = tuple(n + change for n, change in zip(state, jump.step, strict=True))
            if rate != 0 and target not in queue:
                queue.append(target)
        if work >= _RATES_CHECKED:
            return


def _guards_hold(jump: Jump, point: Values, where: str) -> bool:
    try:
        with located(f"a guard of {jump} {where}"):
            return all(evaluated(guard, point) for guard in jump.guards)
    except (TypeError, ValueError):
        raise InputError(f"{jump} has a guard that cannot be decided {where}") from None


def _rate(model: Process, jump: Jump, point: Values, where: str) -> sp.Expr:
    try:
        with located(f"the rate of {jump} {where}"):
            rate = evaluated(jump.rate, point)
    except ValueError:  # min or max of something that is not real
        rate = sp.nan
    if rate.p >= 0 if rate.is_Rational else rate.is_real and not rate.is_negative:
        return rate
    used = [f"{name} = {_short(value)}" for name, value in model.parameters.items() if jump.rate.has(symbol(name))]
    fault = f"is negative ({_short(rate)})" if rate.is_real else "has no real, finite value"
    given = f" with {', '.join(used)}" if used else ""
    remedy = "Change the parameters" + (", or add a guard or a constraint" if jump.rate.has(*model.state) else "")
    raise InputError(f"the rate {to_text(jump.rate)} of {jump} {fault}{given} {where}. {remedy}")


def _short(value: sp.Expr) -> str:
    return quoted(to_text(value)).strip("'")
