"""SBML events as the `events` of a model file."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import sympy as sp

from ..algebra import TIME, to_text
from ..errors import InputError, located
from ..language import parse_comparisons, parse_expression
from .mathml import bracketed, product
from .support import Causes, called
from .symbols import Symbols


def events_of(symbols: Symbols, causes: Causes) -> list[dict[str, Any]]:
    events, found = list(symbols.document.root.getModel().getListOfEvents()), []
    for event in events:
        with causes.gathering("events"), located(f"the event{called(event)}"):
            if event.isSetDelay() and symbols.constant(partial(symbols.text, event.getDelay().getMath())) != 0:
                raise InputError("a delay is not supported: what happens next depends on the present state alone")
            if event.isSetPriority() and len(events) > 1:
                raise InputError("a priority is not supported. Remove it: events that coincide happen in their order")
            if to := dict(_assignment(symbols, one) for one in event.getListOfEventAssignments()):
                found += [when | {"to": to} for when in _occasions(symbols, event.getTrigger())]
    with causes.gathering("events"):
        _require_independent(symbols, found)
    return found


def _assignment(symbols: Symbols, assignment: Any) -> tuple[str, str]:
    key = assignment.getVariable()
    (guards, text), *_ = symbols.writer.cases(partial(symbols.assigned_by_event, key, assignment.getMath()))
    if guards:
        raise InputError(f"a piecewise value for {key} is not supported. Write one event for each piece")
    if key in symbols.counted and symbols.size:
        text = f"floor({product(symbols.size, bracketed(text))} + 1/2)"
    return symbols.names[key], text


def _occasions(symbols: Symbols, trigger: Any) -> Iterator[dict[str, str]]:
    """A trigger in t alone turns true at times that can be listed. Any other must be about the state alone."""
    if trigger is None or not trigger.isSetMath():
        return
    cases = symbols.writer.cases(partial(symbols.writer.truth, trigger.getMath(), symbols.scope("t")))
    holding = [guards for guards, truth in cases if truth == "1"]
    texts = dict.fromkeys(guard for guards, _ in cases for guard in guards)
    tests = [test for text in texts for test in parse_comparisons(text, symbols.expressions)]
    may_fire_at_start = trigger.getLevel() == 3 and not trigger.getInitialValue()

    def holds_at(time: sp.Expr) -> bool:
        state = symbols.values_at(time)
        own = ([test for text in guards for test in parse_comparisons(text, symbols.expressions)] for guards in holding)
        return any(all(test.func(*(side.xreplace(state) for side in test.args)) for test in one) for one in own)

    read = sp.Tuple(*tests).free_symbols - symbols.steady_values.keys()
    if read and TIME not in read:
        yield from [{"at": "0"}] * (may_fire_at_start and holds_at(sp.S.Zero))
        yield from [{"when": " or ".join(f"({' and '.join(guards)})" for guards in holding)}] * bool(holding)
        return
    if read - {TIME}:
        raise InputError("a trigger that reads both the time and what changes is not supported")
    edges = {sp.S.Zero}
    symbols.frozen |= {name.name for name in sp.Tuple(*tests).free_symbols - {TIME}}
    for margin in (test.lhs - test.rhs for test in tests if test.has(TIME)):
        if (slope := margin.diff(TIME)).has(TIME) or not margin.is_polynomial(TIME):
            raise InputError(
                "only a trigger that compares the time with constants is read. Write one event for each time"
            )
        edges.add(sp.expand(TIME - margin / slope).xreplace(symbols.steady_values))
    times = sorted(time for time in edges if time.is_nonnegative)
    before = not may_fire_at_start and holds_at(sp.S.Zero)
    for time, later in zip(times, [*times[1:], times[-1] + 1], strict=True):
        at, after = holds_at(time), holds_at((time + later) / 2)
        yield from [{"at": to_text(time)}] * ((at and not before) + (after and not at))
        before = after


def _require_independent(symbols: Symbols, events: list[dict[str, Any]]) -> None:
    """SBML leaves open the order of events that coincide, and may compute their values before any of them."""

    def occasion(event: dict[str, Any]) -> Any:
        return (
            parse_expression(event["at"], symbols.expressions).xreplace(symbols.steady_values) if "at" in event else ""
        )

    groups: dict[Any, list[dict[str, str]]] = {}
    for event in events:
        groups.setdefault(occasion(event), []).append(event["to"])
    for group in groups.values():
        for one in group:
            read = {n.name for text in one.values() for n in parse_expression(text, symbols.expressions).free_symbols}
            if clash := sorted(name for other in group if other is not one for name in read & other.keys()):
                raise InputError(f"events that may coincide both read and set {clash[0]}, so their order would matter")
