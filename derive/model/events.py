"""Events, written as jumps wherever that can be done.

One that waits for a condition on the state becomes part of each jump that can turn that true. One that sets parameters
at a time becomes guards on t. Only one that moves the state at a time is left, for the model's schedule.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, product
from typing import Any, NamedTuple

import sympy as sp

from ..algebra import TIME, to_text
from ..errors import InputError
from ..language import as_joined, disjoint_cases, evaluated, input_limits
from .process import Jump, Process, TimedEvent, Values

_LONGEST_CASCADE = 12
Guards = tuple[Any, ...]


class Event(NamedTuple):
    number: int
    time: sp.Expr | None
    trigger: Any  # a condition on the state, where there is no time
    targets: Values  # of the variables, in the state before it
    settings: Values  # of the parameters


def mode_name(parameter: str) -> str:
    """The variable that holds the number of the event which last set a parameter."""
    return f"{parameter}_set_by"


def _is_plainly_empty(guards: Guards) -> bool:
    """By the bounds that they put on single variables."""
    spans: dict[sp.Symbol, list[float]] = {}
    for guard in guards:
        constant, term = (guard.lhs - guard.rhs).as_coeff_Add()
        slope, name = term.as_coeff_Mul()
        if name.is_Symbol and guard.rel_op != "!=":
            span, level = spans.setdefault(name, [-math.inf, math.inf]), -constant / slope
            for side in {"==": (0, 1)}.get(guard.rel_op, (int((guard.rel_op[0] == "<") == (slope > 0)),)):
                span[side] = (max, min)[side](span[side], level)
    negations = {guard.negated.canonical for guard in guards}
    return any(low > high for low, high in spans.values()) or any(guard.canonical in negations for guard in guards)


def _narrowed(guards: Guards, condition: Any) -> Iterator[Guards]:
    if condition is sp.true:
        yield guards
    elif condition is not sp.false:
        cases = (tuple(dict.fromkeys((*guards, *more))) for more in disjoint_cases(as_joined(condition)))
        yield from (case for case in cases if not _is_plainly_empty(case))


def _inside_walls(model: Process, before: Values, after: Values) -> Any:
    """That a change keeps to the constraints. The states between events must, like any other."""
    rises = ((wall, wall.height([after.get(x, x) - before.get(x, x) for x in model.state])) for wall in model.walls)
    return sp.And(*(wall.written.xreplace(after) for wall, rise in rises if not sp.expand(rise).is_nonnegative))


def _cascade(
    model: Process,
    triggered: Sequence[Event],
    guards: Guards,
    before: Values,
    after: Values,
    queue: tuple[Event, ...],
    depth: int,
) -> Iterator[tuple[Guards, Values]]:
    """Each way in which the events can follow a change, with the state that they leave."""
    if depth > _LONGEST_CASCADE + len(triggered):
        raise InputError(
            "its events may trigger each other without end. Let each one leave the others' conditions false"
        )
    branches = [(guards, queue)]
    for event in triggered:
        was, now = (event.trigger.xreplace(state) for state in (before, after))
        if was != now:
            outcomes = [(was, ()), (sp.And(sp.Not(was), sp.Not(now)), ()), (sp.And(sp.Not(was), now), (event,))]
            branches = [
                (case, (*waiting, *fired))
                for own, waiting in branches
                for condition, fired in outcomes
                for case in _narrowed(own, condition)
            ]
            input_limits.at_most(
                input_limits.CONDITIONS, len(branches), "the number of ways in which events can follow"
            )
    for own, waiting in branches:
        if waiting:
            then = after | {name: target.xreplace(after) for name, target in waiting[0].targets.items()}
            for case in _narrowed(own, _inside_walls(model, after, then)):
                yield from _cascade(model, triggered, case, after, then, waiting[1:], depth + 1)
        else:
            yield own, after


def _with_sequels(model: Process, jump: Jump, triggered: Sequence[Event]) -> list[Jump]:
    state = model.state
    after = {name: name + move for name, move in zip(state, jump.moves, strict=True) if move != 0}
    if not any(event.trigger.has(*after) for event in triggered):
        return [jump]
    if jump.span:
        raise InputError(f"{jump} is a family that can trigger an event. Give its range numbers for ends")
    jumps = []
    for guards in _narrowed(jump.guards, _inside_walls(model, {}, after)):
        for case, end in _cascade(model, triggered, guards, {}, after, (), 0):
            jumps.append(replace(jump, guards=case, moves=tuple(sp.expand(end.get(x, x) - x) for x in state)))
            input_limits.at_most(input_limits.JUMPS, len(jumps), "the number of ways in which events can follow")
    return jumps


def _reads(jump: Jump) -> set[sp.Symbol]:
    return set(sp.Tuple(jump.rate, *jump.guards, *(move for move in jump.moves if move.args)).free_symbols)


def _in_cases(jump: Jump, cases: Sequence[tuple[Guards, Values]]) -> Iterator[Jump]:
    for guards, values in cases:
        own = jump.at(values)
        if own.rate != 0 and sp.false not in own.guards:
            yield replace(own, guards=(*guards, *(guard for guard in own.guards if guard is not sp.true)))


def _in_each_mode(model: Process, jump: Jump, modes: dict[sp.Symbol, dict[int, sp.Expr]]) -> Iterator[Jump]:
    choices = [
        [(sp.Eq(model.symbol(mode_name(name.name)), number), (name, value)) for number, value in modes[name].items()]
        for name in sp.ordered(_reads(jump) & modes.keys())
    ]
    input_limits.at_most(input_limits.JUMPS, math.prod(map(len, choices)), "the number of settings that a jump reads")
    return _in_cases(jump, [(tuple(g for g, _ in own), dict(pair for _, pair in own)) for own in product(*choices)])


def _in_each_stretch(jump: Jump, history: Sequence[tuple[sp.Expr | None, Values]]) -> Iterator[Jump]:
    """`history` has each time at which parameters change, after None for the start, with all their values from then."""
    read = _reads(jump)
    own = [(time, {name: value for name, value in values.items() if name in read}) for time, values in history]
    stretches = [next(same) for _, same in groupby(own, lambda entry: entry[1])]
    cases = []
    for (start, values), (end, _) in zip(stretches, [*stretches[1:], (None, {})], strict=True):
        if start is None or start != end:
            bounds = ((sp.Ge, start), (sp.Lt, end))
            cases.append((tuple(test(TIME, time) for test, time in bounds if time is not None), values))
    return _in_cases(jump, cases)


def _require_steady(part: sp.Basic, changing: set[sp.Symbol], what: str) -> None:
    for name in sp.ordered(part.free_symbols & changing):
        raise InputError(f"{what} cannot hold {name}, which changes")


def with_events(model: Process, jumps: Sequence[Jump], events: Sequence[Event]) -> dict[str, Any]:
    """The parts of the process that its events decide."""
    values, state = model.values, {*model.state}
    changing = {name for event in events for name in event.settings}
    modes = {name: {0: name} for event in events if event.time is None for name in event.settings}
    for wall in model.walls:
        _require_steady(wall.level, changing, "a constraint")
    for jump in (jump for jump in jumps if jump.span):
        _require_steady(sp.Tuple(*jump.span.symbols if jump.span else ()), changing, "the end of a family")
    marked = []
    for event in events:
        where, switched = f"event {event.number}", [name for name in event.settings if name in modes]
        if event.time is None:
            _require_steady(event.trigger, changing | {TIME}, f"the condition of {where}")
        else:
            _require_steady(event.time, changing | state | {TIME}, f"the time of {where}")
        _require_steady(sp.Tuple(*event.targets.values()), {*modes}, f"what {where} sets")
        for name, value in event.settings.items():
            _require_steady(value, state | (changing | {TIME} if name in modes else {*modes}), f"the {name} of {where}")
            modes.get(name, {})[event.number] = value
        numbers = {model.symbol(mode_name(name.name)): sp.Integer(event.number) for name in switched}
        rest = {name: value for name, value in event.settings.items() if name not in switched}
        marked.append(event._replace(targets=event.targets | numbers, settings=rest))
    triggered = [event for event in marked if event.time is None]
    timed = sorted((one for one in marked if one.time is not None), key=lambda one: event_time(one.time, values))
    history: list[tuple[sp.Expr | None, Values]] = [(None, {})]
    schedule = []
    for event in timed:
        now = history[-1][1]
        moves = tuple(event.targets.get(name, name).xreplace(now) - name for name in model.state)
        then = now | {name: value.xreplace({TIME: event.time, **now}) for name, value in event.settings.items()}
        sequels = [one._replace(targets={x: to.xreplace(then) for x, to in one.targets.items()}) for one in triggered]
        own = Jump("", moves, sp.S.One, (), event.number)
        if event.settings and _inside_walls(model, {}, event.targets) is not sp.true:
            raise InputError(
                f"a constraint may block event {event.number}. Set its parameters in an event of their own"
            )
        history.append((event.time, then))
        cases = _with_sequels(model, own, sequels) if event.targets else []
        schedule.append(TimedEvent(event.time, event.number, tuple(cases)))
    found: list[Jump] = []
    for jump in (own for one in jumps for own in _with_sequels(model, one, triggered)):
        found += (own for one in _in_each_mode(model, jump, modes) for own in _in_each_stretch(one, history))
        input_limits.at_most(
            input_limits.JUMPS, len(found), "the number of jumps, with one for each case of its events,"
        )
    undone = {jump.place for jump in found if all(move == 0 for move in jump.moves)}
    moving = [replace(j, lacks_members=True) if j.place in undone else j for j in found if any(m != 0 for m in j.moves)]
    return {"jumps": moving, "events": tuple(schedule), "set_by_events": frozenset(changing)}


def event_time(time: sp.Expr, values: Values) -> sp.Rational:
    if not (value := evaluated(time, values)).is_Rational or value < 0:
        raise InputError(f"an event is at {to_text(value)}, and its time must be a fraction that is not negative")
    return value
