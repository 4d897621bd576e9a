"""Text of the expression language, with no more brackets than it needs."""

from enum import IntEnum
from typing import NamedTuple


class Binding(IntEnum):
    SUM = 0
    SIGNED = 1
    QUOTIENT = 2
    PRODUCT = 3
    POWER = 4
    WHOLE = 5


class Text(NamedTuple):
    text: str
    binding: Binding = Binding.WHOLE

    def at(self, least: Binding) -> str:
        return self.text if self.binding >= least else f"({self.text})"


def product(left: Text, right: Text) -> Text:
    return Text(f"{left.at(Binding.PRODUCT)}*{right.at(Binding.PRODUCT)}", Binding.PRODUCT)


def quotient(above: Text, below: Text) -> Text:
    return Text(f"{above.at(Binding.PRODUCT)}/{below.at(Binding.POWER)}", Binding.QUOTIENT)


def power(base: Text, exponent: Text) -> Text:
    return Text(f"{base.at(Binding.WHOLE)}^{exponent.at(Binding.WHOLE)}", Binding.POWER)


def call(name: str, *arguments: Text) -> Text:
    return Text(f"{name}({', '.join(argument.text for argument in arguments)})")
