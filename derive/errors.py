"""The two ways in which hopdrift declines, each with its exit status."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from difflib import get_close_matches
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

OUT_OF_MEMORY = "the memory ran out. Ask for less, such as an earlier time, or give the process more memory"


class HopdriftError(Exception):
    """Base of every error that hopdrift raises on purpose."""

    exit_status = 1


class InputError(HopdriftError, ValueError):
    """The input is wrong. The message names the cause."""

    exit_status = 2


class NoAnswerError(HopdriftError):
    """The input is fine, but there is no closed form, the accuracy is out of reach, or a limit is passed."""

    exit_status = 3


class LimitError(NoAnswerError):
    """A run passes a limit on work or memory, as would a run to any later time."""


class OtherKindError(NoAnswerError):
    """A theory is about another kind of model, so its refusal says little about this one."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix errors raised inside with the file or key that they concern."""
    try:
        yield
    except HopdriftError as error:
        raise type(error)(f"{place}: {error}") from None


def remembering_refusals(size: int) -> Callable[[_Function], _Function]:
    """`lru_cache` for a function whose refusal costs as much as its answer."""

    def decorate(function: _Function) -> _Function:
        @lru_cache(size)
        def outcome(*given: Any, **named: Any) -> Any:
            try:
                return function(*given, **named)
            except NoAnswerError as error:
                return copy(error)  # without the work in its traceback

        @wraps(function)
        def remembered(*given: Any, **named: Any) -> Any:
            if isinstance(found := outcome(*given, **named), NoAnswerError):
                raise copy(found)
            return found

        vars(remembered)["cache_clear"] = outcome.cache_clear
        return cast(_Function, remembered)

    return decorate


def quoted(text: object, most: int = 70) -> str:
    """User's text for a message: shortened, with control characters made visible."""
    shown = str(text)
    return repr(shown if len(shown) <= most else shown[: most - 3] + "...")


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    choices = list(known)
    by_case = {choice.lower(): choice for choice in choices}
    near = get_close_matches(str(name).lower()[:100], by_case, n=1, cutoff=0.55)
    hint = f" Did you mean {by_case[near[0]]!r}?" if near else ""
    listing = f" Known: {', '.join(choices[:30])}." if choices else " None is declared."
    return InputError(f"unknown {kind} {quoted(name)}.{hint}{listing}")


def one_of(kind: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is among the choices."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise unknown(kind, value, known)
    return value
