"""Checks that a model's rates make a process: real, not negative, and on the discrete clock summing to at most 1."""

import math
import operator
from contextlib import suppress
from typing import Any

import sympy as sp

from ..algebra import assignments, symbol, to_text
from ..errors import InputError, NoAnswerError, located, quoted
from ..language import checked_sum, digits, evaluated, input_limits
from .process import Jump, Process, State, Values

# Building a model tries about this many rates near the start. The integrator checks every state that it visits.
_RATES_CHECKED = 800
_FLOATS: dict[Any, Any] = {
    sp.Pow: math.pow,
    sp.exp: math.exp,
    sp.log: math.log,
    sp.Abs: abs,
    sp.tanh: math.tanh,
    sp.Max: max,
    sp.Min: min,
}


def possible_jumps(model: Process, state: State) -> list[tuple[Jump, sp.Expr]]:
    model.require_steady("a list of the rates at a state")
    return [(jump, rate) for jump, rate, _ in _transitions(model, state)]


def _transitions(model: Process, state: State, is_rough: bool = False) -> list[tuple[Jump, sp.Expr, State]]:
    """Each possible jump with its rate and its target. One whose rate is 0 goes nowhere.

    If `is_rough`, a rate that is plainly above 0 is given as 1.
    """
    values = model.values
    point = values | dict(zip(model.state, map(sp.Integer, state), strict=True))
    where = f"at the state {assignments(dict(zip(model.variables, state, strict=True)))}"
    room = [(wall, wall.height(state) - wall.lowest(values)) for wall in model.walls]
    possible = []
    for jump in model.jumps:
        rises = [(wall, spare, wall.height(jump.step if jump.is_step else jump.moves)) for wall, spare in room]
        if any(spare + rise < 0 for _, spare, rise in rises if jump.is_step or rise.is_Integer):
            continue
        if not _guards_hold(jump, point, where):
            continue
        moves = jump.step if jump.is_step else _moves(model, jump, point, where)
        if all(spare + wall.height(moves) >= 0 for wall, spare in room):
            rate = (_rough_rate if is_rough else _rate)(model, jump, point, where)
            possible.append((jump, rate, _target(model, jump, state, moves, where) if rate != 0 else state))
    if model.clock == "discrete" and ((total := checked_sum([rate for _, rate, _ in possible])) - 1).is_positive:
        jumps = ", ".join(str(jump) for jump, rate, _ in possible if rate != 0)
        raise InputError(
            f"on the discrete clock rates are probabilities per tick, but those of {jumps} sum to "
            f"{_short(total)}, more than 1, {where}. Lower them or use the continuous clock"
        )
    return possible


def _in_floats(node: sp.Expr, point: Values) -> float:
    if not node.args:
        value = point.get(node, node)
        if (number := value.p / value.q if value.is_Rational else float(value)) == 0 and value != 0:
            raise ArithmeticError
        return float(number)
    parts = [_in_floats(part, point) for part in node.args]
    if node.is_Add and abs(math.fsum(parts)) < 1e-6 * max(map(abs, parts)):  # the terms cancel
        raise ArithmeticError
    number = math.fsum(parts) if node.is_Add else math.prod(parts) if node.is_Mul else _FLOATS[node.func](*parts)
    if not (1e-200 < abs(number) < 1e200 or (number == 0 and 0 in parts)):
        raise ArithmeticError
    return float(number)


def _rough_rate(model: Process, jump: Jump, point: Values, where: str) -> sp.Expr:
    """1 or 0, where float64 leaves no doubt. An exact power such as x^2.437 can take minutes, or be out of reach."""
    with suppress(ArithmeticError, ValueError, TypeError, KeyError):
        if (number := _in_floats(jump.rate, point)) >= 0:
            return sp.Integer(number > 0)
    try:
        return _rate(model, jump, point, where)
    except NoAnswerError:
        with suppress(ArithmeticError, ValueError, TypeError, KeyError):
            if any(_in_floats(power.exp, point) % 1 for power in jump.rate.atoms(sp.Pow)):
                return sp.S.One  # the solvers and the simulator check it, in balls
        raise


def check_rates(model: Process) -> None:
    """Check each constant rate, and the others at the states nearest to the start."""
    if model.is_timed:  # later times are for the solver and the simulator to check
        model = model.with_time_as_variable()
    values, variables = model.values, set(state := model.state)
    for jump in model.jumps:
        for name, move in zip(state, jump.moves, strict=True):
            if not move.is_Integer or abs(move.p) > input_limits.STEP_SIZE:
                _check_to(jump, name, move, variables, values)
    settled = [jump for jump in model.jumps if not jump.guards and not jump.rate.free_symbols & variables]
    rates = [_rate(model, jump, values, "at every state where it can happen") for jump in settled]
    if model.constant_rates and not (model.clock == "discrete" and (checked_sum(rates) - 1).is_positive):
        return
    queue, work = [model.start_state], 0.0
    roots = sum(not power.exp.is_Integer for jump in model.jumps for power in jump.rate.atoms(sp.Pow))  # are slow
    for place in queue:
        work += max(len(model.jumps), 4) + 10 * roots
        for _, rate, target in _transitions(model, place, model.clock != "discrete"):
            work += digits(rate) // 10  # long numbers cost more
            if rate != 0 and work < _RATES_CHECKED and target not in queue:
                queue.append(target)
        if work >= _RATES_CHECKED:
            return


def _check_to(jump: Jump, name: sp.Symbol, move: sp.Expr, variables: set[sp.Symbol], values: Values) -> None:
    """A fixed target or a fixed move is at fault wherever the jump happens, however far from the start."""
    with located(f"{jump}: to: {name}"):
        for part in (name + move, move):
            if not part.free_symbols & variables and not (value := evaluated(part, values)).is_Integer:
                raise InputError(f"{to_text(name + move)} is not a whole number, since it holds {_short(value)}")
        if not move.free_symbols & variables:
            input_limits.at_most(input_limits.STEP_SIZE, abs(evaluated(move, values)), "the size of its step")


def _moves(model: Process, jump: Jump, point: Values, where: str) -> tuple[sp.Expr, ...]:
    moves = []
    for name, move in zip(model.state, jump.moves, strict=True):
        try:
            with located(f"the target of {jump} {where}"):
                moves.append(evaluated(move, point))
        except ValueError:  # min or max of something that is not real
            moves.append(sp.nan)
        if not moves[-1].is_real:
            raise InputError(f"{jump} sets {name} to {to_text(name + move)}, which has no value {where}. Add a guard")
    return tuple(moves)


def _target(model: Process, jump: Jump, state: State, moves: tuple[Any, ...], where: str) -> State:
    if jump.is_step:
        return tuple(map(operator.add, state, moves))
    for name, n, move in zip(model.state, state, moves, strict=True):
        if not move.is_Integer:
            raise InputError(
                f"{jump} sets {name} to {_short(n + move)} {where}, which is not a whole number. "
                "Round it with floor(...), or add a guard"
            )
        input_limits.at_most(input_limits.MOVE_SIZE, abs(move), f"the move of {name} in {jump} {where}")
    return tuple(n + int(move) for n, move in zip(state, moves, strict=True))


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
