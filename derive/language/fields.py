"""Checks on the shape of what a file or a caller gives: tables, lists and text."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..errors import InputError, quoted, unknown


def table(value: object, known: Collection[str] | None = None, required: Collection[str] = ()) -> Mapping[str, Any]:
    """`value` as a table with no key outside `known`, and every key of `required`."""
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of name = value, found {quoted(value)}")
    for key in value:
        if known is not None and key not in known:
            raise unknown("key", key, known)
    for key in required:
        if key not in value:
            raise InputError(f"the key {key!r} is missing")
    return value


def listed(value: object) -> list[Any]:
    """`value` as a list. A lone text or table is a list of one."""
    if isinstance(value, str | Mapping):
        return [value]
    if not isinstance(value, Sequence):
        raise InputError(f"expected a list, found {quoted(value)}")
    return list(value)


def text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, found {quoted(value)}")
    return value
