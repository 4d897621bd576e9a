"""The compiled loop: Gillespie's direct method, on tables that describe any model, so that it is compiled only once.

Formulas are stack programs, run in float64 beside a bound on their error. Where that leaves the sign or the twelfth
digit open, the loop asks Python for the exact value and remembers the answer.

It all stands in one file because Numba renews a cached function only when the function's own file changes.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from ..compiling import compiled

NUMBER, COLUMN, ADD, MULTIPLY, DIVIDE, MIN, MAX, MOD, QUOTIENT, POWER, ABS, EXP, LOG, ERF, ERFC = range(15)
SIN, COS, SINH, COSH, TANH, HOLDS = range(15, 21)
TEST, AND, OR = range(3)
FINISHED, PAUSED, ASKING, BAD_RATE, BAD_CONDITION, TOO_FAR = range(6)
PATH, STOP, BEGUN, JUMPS, SUBJECT, SLOT = range(6)  # the entries of `cursor`
EMPTY = -1  # a slot of the memo that holds no answer
LARGEST_STATE = 2**53
LARGEST_RATE = 1e150

_FALSE, _UNDECIDED, _TRUE, _UNASKED = range(4)  # `and` is a minimum and `or` a maximum
_ROUNDING = 2.0**-52
_LIBRARY_ROUNDING = 8 * _ROUNDING  # exp, log, erf and pow are good to a few units in the last place
_UNDERFLOW = 1e-300
_ACCURACY = 1e-12
_MOST_PROBABILITY = 1 + 4 * _ACCURACY
_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)
# Nothing here allocates, and counting references to the tables would take most of the time.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_helper: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.njit(**_OPTIONS)
_inlined: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.njit(**_OPTIONS, forceinline=True)


@_helper
def _mixed(word: Any) -> Any:
    """SplitMix64's output function."""
    word = (word ^ (word >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _U(27))) * _U(0x94D049BB133111EB)
    return word ^ (word >> _U(31))


@_inlined
def _uniform(words: Any) -> Any:
    """xoshiro256+, as a number strictly between 0 and 1."""
    a, b, c, d = words[0], words[1], words[2] ^ words[0], words[3] ^ words[1]
    drawn = a + words[3]
    words[0], words[1], words[2], words[3] = a ^ d, b ^ c, c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19))
    return (np.int64(drawn >> _U(12)) + 0.5) * _ROUNDING


@_helper
def _transcendental(operation: int, x: float, dx: float, y: float, dy: float) -> tuple[float, float]:
    """A function of x, or x**y, and its error. The bounds are to first order, doubled, for tiny errors only."""
    value, error = math.nan, math.inf
    if operation == POWER and x > 1e6 * dx:
        value = x**y
        error = value * (abs(y) * dx / x + abs(math.log(x)) * dy)
    elif operation == EXP:
        value = math.exp(x)
        error = value * dx
    elif operation == LOG and x > 1e6 * dx:
        value, error = math.log(x), dx / x
    elif operation == ERF:
        value, error = math.erf(x), 1.2 * dx
    elif operation == ERFC:
        value, error = math.erfc(x), 1.2 * dx * math.exp(-x * x)
    elif operation in (SIN, COS):
        value, error = math.sin(x) if operation == SIN else math.cos(x), dx
    elif operation in (SINH, COSH) and abs(x) < 700:
        value, error = math.sinh(x) if operation == SINH else math.cosh(x), math.cosh(x) * dx
    elif operation == TANH:
        value, error = math.tanh(x), dx
    if not error <= 1e-6 * max(abs(value), dx) or (operation != POWER and operation != LOG and dx > 1e-6):
        return math.nan, math.inf
    return value, 2 * error + _LIBRARY_ROUNDING * abs(value) + _UNDERFLOW


@_inlined
def _interpret(code: Any, numbers: Any, first: int, end: int, state: Any, stack: Any) -> float:
    """The value of a program, or NaN where float64 cannot vouch for it. An error of 0 marks an exact integer."""
    depth, y, dy = 0, 0.0, 0.0
    for line in range(first, end):
        operation = code[line, 0]
        if operation <= COLUMN:
            stack[depth, 0], stack[depth, 1] = y, dy
            depth += 1
            y, dy = (numbers[line, 0], numbers[line, 1]) if operation == NUMBER else (float(state[code[line, 1]]), 0.0)
        elif operation <= POWER:
            depth -= 1
            x, dx = stack[depth, 0], stack[depth, 1]
            if operation == MULTIPLY:
                exact = dx + dy == 0 or (x == 0 and dx == 0) or (y == 0 and dy == 0)
                y, dy = x * y, 0.0 if exact else abs(x) * dy + abs(y) * dx + dx * dy + _UNDERFLOW
            elif operation == ADD:
                y, dy = x + y, dx + dy
            elif operation == DIVIDE:
                if not abs(y) > 2 * dy:
                    return math.nan
                exact = x == 0 and dx == 0
                y, dy = x / y, 0.0 if exact else 2 * (dx + abs(x / y) * dy) / abs(y) + _UNDERFLOW
            elif operation in (MOD, QUOTIENT):
                if dx + dy != 0 or y == 0:  # these leap, so only exact integers will do
                    return math.nan
                y = float(np.int64(x) % np.int64(abs(y)) if operation == MOD else np.int64(x) // np.int64(y))
            elif operation == POWER:
                y, dy = _transcendental(operation, x, dx, y, dy)
            elif abs(x - y) <= 2 * (dx + dy):
                y, dy = min(x, y) if operation == MIN else max(x, y), max(dx, dy)
            elif (x < y) == (operation == MIN):
                y, dy = x, dx
        elif operation == ABS:
            y = abs(y)
        elif operation == HOLDS:
            if not abs(y) >= 2 * dy:
                return math.nan
            y, dy = float((code[line, 1] >> ((y > 0) + (y >= 0))) & 1), 0.0
        else:
            y, dy = _transcendental(operation, y, dy, 0.0, 0.0)
        if dy != 0 or not abs(y) < LARGEST_STATE:
            dy += _ROUNDING * abs(y)
            if not dy < math.inf:
                return math.nan
    return y if dy <= _ACCURACY * abs(y) else math.nan


@_helper
def _recalled(formula: int, reads: Any, state: Any, keys: Any, cursor: Any) -> int:
    """The slot of the memo with a formula's exact value here. If there is none: -1, and `cursor` holds the question."""
    digest = _U(formula)
    for variable in range(reads.shape[1]):
        digest = _mixed(digest + _GOLDEN + _U(state[variable] * reads[formula, variable]))
    slot = np.int64(digest >> _U(1)) % len(keys)
    while keys[slot, 0] != EMPTY:
        same = keys[slot, 0] == formula
        for variable in range(reads.shape[1]):
            same &= keys[slot, variable + 1] == state[variable] * reads[formula, variable]
        if same:
            return int(slot)
        slot = (slot + 1) % len(keys)
    cursor[SUBJECT], cursor[SLOT] = formula, slot
    return -1


@_helper
def _value(formula: int, programs: Any, state: Any, memo: Any, cursor: Any) -> tuple[float, bool]:
    """A formula's value, NaN if it has none, and whether that is known."""
    code, numbers, starts, reads, stack = programs
    value = _interpret(code, numbers, starts[formula], starts[formula + 1], state, stack)
    if not math.isnan(value):
        return value, True
    slot = _recalled(formula, reads, state, memo[0], cursor)
    return memo[1][slot], slot >= 0


@_inlined
def _verdict(tests: Any, test: int, programs: Any, state: Any, memo: Any, cursor: Any) -> int:
    column, level, signs = tests[test, 0], tests[test, 1], tests[test, 2]
    if column >= 0:
        difference = float(2 * state[column] - level)
    else:
        difference, known = _value(level, programs, state, memo, cursor)
        if math.isnan(difference) or not known:
            return _UNDECIDED if known else _UNASKED
    return _TRUE if (signs >> ((difference > 0) + (difference >= 0))) & 1 else _FALSE


@partial(compiled, **_OPTIONS)
def run(tables: Any, programs: Any, memo: Any, walker: Any, record: Any, discrete: bool, most_jumps: int) -> int:
    """Go on from `walker` until all paths are recorded or Python is needed. Returns why it stopped.

    It stops only between jumps and before any draw, so stopping never changes a path.
    """
    start, steps, constants, jumps, tests, affected, spans, logic, logic_starts, leaps, forms, longest = tables
    cursor, clock, state, words, key, rates, held, verdicts, sums = walker
    stops, states, hit_times, hit_states, totals, until_hit = record
    everything = len(steps)  # the row of `spans` that lists every jump
    last, variables = everything, states.shape[2]
    while cursor[PATH] < len(states):
        path = cursor[PATH]
        if not cursor[BEGUN]:
            for column in range(len(state)):
                state[column] = start[column]
            for word in range(4):
                words[word] = _mixed(key[word] + _U(path) * _GOLDEN)
            for target in range(len(held)):
                held[target] = False
            for integral in range(len(sums)):
                sums[integral, 0] = 0.0
            cursor[BEGUN], cursor[STOP], clock[0], last = 1, 0, 0.0, everything

        needed = not until_hit
        for target in range(len(held)):
            if held[target]:
                continue
            depth = 0
            for line in range(logic_starts[target], logic_starts[target + 1]):
                if logic[line, 0] == TEST:
                    verdicts[depth] = _verdict(tests, logic[line, 1], programs, state, memo, cursor)
                    if verdicts[depth] == _UNASKED:
                        return ASKING
                    depth += 1
                else:
                    depth -= 1
                    one, other = verdicts[depth - 1], verdicts[depth]
                    verdicts[depth - 1] = min(one, other) if logic[line, 0] == AND else max(one, other)
            if verdicts[0] == _UNDECIDED:
                cursor[SUBJECT] = target
                return BAD_CONDITION
            held[target] = verdicts[0] == _TRUE
            needed |= not held[target]
            if held[target]:
                hit_times[path, target] = clock[0]
                for variable in range(variables):
                    hit_states[path, target, variable] = state[variable]

        for place in range(spans[last], spans[last + needed]):
            jump, verdict = affected[place], _TRUE
            for test in range(jumps[jump, 1], jumps[jump, 2]):
                verdict = _verdict(tests, test, programs, state, memo, cursor)
                if verdict != _TRUE:
                    break
            rate, known = constants[jump] if verdict == _TRUE else 0.0, verdict != _UNASKED
            if verdict == _TRUE and jumps[jump, 0] >= 0:
                rate, known = _value(jumps[jump, 0], programs, state, memo, cursor)
            if not known:
                return ASKING
            if verdict == _UNDECIDED or not 0 <= rate < LARGEST_RATE:
                return BAD_RATE
            rates[jump] = rate
            # A `to` gets its step here, since a question for Python must come before any draw.
            for leap in range(jumps[jump, 3], jumps[jump, 4] if rate > 0 else 0):
                move, known = _value(leaps[leap, 1], programs, state, memo, cursor)
                fraction = 0.0
                if known and leaps[leap, 2] >= 0:
                    fraction, known = _value(leaps[leap, 2], programs, state, memo, cursor)
                if not known:
                    return ASKING
                if fraction != 0 or not abs(move) <= longest + 0.5:
                    return BAD_RATE
                more = np.int64(np.rint(move)) - steps[jump, leaps[leap, 0]]
                for column in range(len(state)):
                    steps[jump, column] += more * forms[leaps[leap, 0], column]

        for integral in range(len(sums)):  # each row holds the sum so far and the integrand, whose formulas come first
            sums[integral, 1], known = _value(integral, programs, state, memo, cursor)
            if not known:
                return ASKING

        total = 0.0
        for jump in range(len(rates) * needed):
            total += rates[jump]
        if discrete and total > _MOST_PROBABILITY:
            return BAD_RATE
        if total == 0:
            wait = math.inf
        elif not discrete:
            wait = max(-math.log(_uniform(words)) / total, 5e-324)
        elif total < 1:
            wait = 1 + np.floor(math.log(_uniform(words)) / math.log1p(-total))
        else:
            wait = 1.0
        since = clock[0]
        clock[0] += wait
        while cursor[STOP] < len(stops) and stops[cursor[STOP]] < clock[0]:
            for variable in range(variables):
                states[path, cursor[STOP], variable] = state[variable]
            for integral in range(len(sums)):
                rest = stops[cursor[STOP]] - since
                totals[path, cursor[STOP], integral] = sums[integral, 0] + (sums[integral, 1] * rest if rest else 0.0)
            cursor[STOP] += 1

        if cursor[STOP] == len(stops):
            cursor[PATH], cursor[BEGUN], clock[0] = path + 1, 0, 0.0
        else:
            # The sums repeat those of `total`, which is above the mark, so a jump of rate 0 is never chosen.
            mark, below, last = _uniform(words) * total, 0.0, 0
            for jump in range(len(rates) - 1):
                below += rates[jump]
                last += (below <= mark) & (below < total)
            for column in range(len(state)):
                state[column] += steps[last, column]
                if column < variables and abs(state[column]) > LARGEST_STATE:
                    return TOO_FAR
            for integral in range(len(sums)):
                sums[integral, 0] += sums[integral, 1] * wait
            cursor[JUMPS] += 1
        most_jumps -= 1
        if most_jumps <= 0:
            return PAUSED
    return FINISHED
