"""LLVM's builder with Python's operators, so that a compiled loop reads as the loop that it is."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from ..machine_code import machine_code
from .functions import LANES

FLAG, SHORT, WORD, NUMBER = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
VECTOR = ir.VectorType(NUMBER, LANES)


def _arithmetic(of_words: str, of_numbers: str) -> Callable[["Value", Any], "Value"]:
    def apply(first: "Value", second: Any) -> "Value":
        name = of_words if isinstance(first.raw.type, ir.IntType) else of_numbers
        return Value(first.build, getattr(first.build.raw, name)(first.raw, first.like(second)))

    return apply


def _comparison(sign: str) -> Callable[["Value", Any], Any]:
    def apply(first: "Value", second: Any) -> "Value":
        build = first.build.raw
        compare = build.icmp_signed if isinstance(first.raw.type, ir.IntType) else build.fcmp_ordered
        return Value(first.build, compare(sign, first.raw, first.like(second)))

    return apply


class Value:
    """An integer, a float or a vector of floats, known when the code runs."""

    def __init__(self, build: "Builder", raw: Any) -> None:
        self.build, self.raw = build, raw

    def like(self, other: Any) -> Any:
        """Another value, or a constant in this one's type."""
        if isinstance(other, Value):
            return other.raw
        return self.raw.type([other] * LANES if self.raw.type == VECTOR else other)

    __add__, __sub__, __mul__ = _arithmetic("add", "fadd"), _arithmetic("sub", "fsub"), _arithmetic("mul", "fmul")
    __floordiv__ = __truediv__ = _arithmetic("sdiv", "fdiv")
    __and__ = _arithmetic("and_", "")
    __lt__, __gt__, equals = _comparison("<"), _comparison(">"), _comparison("==")

    def where(self, condition: "Value", other: Any) -> "Value":
        return Value(self.build, self.build.raw.select(condition.raw, self.raw, self.like(other)))

    def at_most(self, other: Any) -> "Value":
        return self.where(self < other, other)

    def at_least(self, other: Any) -> "Value":
        return self.where(self > other, other)

    def pieces(self, size: "Value") -> "Value":
        """How many of a size cover this length."""
        return (self + size - 1) // size

    def plus_product(self, first: "Value", second: "Value", fused: bool = False) -> "Value":
        """If it is `fused`, it is rounded only once on every processor."""
        module, name = self.build.raw.module, f"llvm.{'fma' if fused else 'fmuladd'}.v{LANES}f64"
        function = module.globals.get(name) or ir.Function(module, ir.FunctionType(VECTOR, [VECTOR] * 3), name)
        return Value(self.build, self.build.raw.call(function, [first.raw, second.raw, self.raw]))

    def joined(self, following: "Value", lane: int) -> "Value":
        """The vector that starts at a lane of this one, and goes on into the following one."""
        lanes = ir.VectorType(SHORT, LANES)([*range(lane, lane + LANES)])
        return Value(self.build, self.build.raw.shuffle_vector(self.raw, following.raw, lanes))

    def in_all_lanes(self) -> "Value":
        single = self.build.raw.insert_element(VECTOR(None), self.raw, SHORT(0))
        return Value(self.build, self.build.raw.shuffle_vector(single, single, ir.VectorType(SHORT, LANES)(None)))


@dataclass(frozen=True)
class Array:
    """Entries at an address. Integers are read as words, and a vector may start at any float."""

    address: Value
    kind: Any

    def pointer(self, index: Any) -> Any:
        build, unit = self.address.build.raw, NUMBER if self.kind == VECTOR else self.kind
        entry = build.gep(build.inttoptr(self.address.raw, unit.as_pointer()), [self.address.like(index)])
        return build.bitcast(entry, self.kind.as_pointer())

    def __getitem__(self, index: Any) -> Value:
        build = self.address.build
        entry = build.raw.load(self.pointer(index), align=8 if self.kind == VECTOR else None)
        return Value(build, build.raw.sext(entry, WORD) if isinstance(self.kind, ir.IntType) else entry)

    def __setitem__(self, index: Any, value: Any) -> None:
        build = self.address.build.raw
        entry = value.raw if isinstance(value, Value) else self.kind(value)
        entry = build.trunc(entry, self.kind) if isinstance(self.kind, ir.IntType) else entry
        build.store(entry, self.pointer(index), align=8 if self.kind == VECTOR else None)


class Builder:
    """One function of words."""

    def __init__(self, arguments: int) -> None:
        function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), [WORD] * arguments), "work")
        self.raw = ir.IRBuilder(function.append_basic_block())
        self.arguments = [Value(self, argument) for argument in function.args]

    def address(self) -> int:
        """Of the machine code, once the function is complete."""
        self.raw.ret_void()
        return machine_code(self.raw.module, "work")

    def compiled(self) -> Callable[..., None]:
        """It releases Python's lock."""
        return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(self.arguments))(self.address())

    def word(self, number: int) -> Value:
        return Value(self, WORD(number))

    def variable(self, initial: Value) -> Array:
        """An array of one entry, on the stack."""
        with self.raw.goto_entry_block():
            self.raw.position_at_start(self.raw.block)
            address = self.raw.ptrtoint(self.raw.alloca(initial.raw.type), WORD)
        (array := Array(Value(self, address), initial.raw.type))[0] = initial
        return array

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        with self.raw.if_then(condition.raw):
            yield

    @contextmanager
    def count(self, first: Any, end: Value, *initial: Value) -> Iterator[list[Value]]:
        """Gives the count, then values that start as `initial`. The body replaces those for the next round."""
        raw, first = self.raw, Value(self, end.like(first))
        before, body, after = raw.block, raw.append_basic_block(), raw.append_basic_block()
        raw.cbranch((first < end).raw, body, after)
        raw.position_at_end(body)
        joins = [raw.phi(value.raw.type) for value in (first, *initial)]
        yield (values := [Value(self, join) for join in joins])
        values[0] += 1
        for join, start, following in zip(joins, (first, *initial), values, strict=True):
            join.add_incoming(start.raw, before)
            join.add_incoming(following.raw, raw.block)
        raw.cbranch((values[0] < end).raw, body, after)
        raw.position_at_end(after)

    @contextmanager
    def until(self, look: Callable[[], Value], is_done: Callable[[Value], Value]) -> Iterator[Value]:
        """Repeats the body on what `look` gives."""
        raw = self.raw
        head, body, after = (raw.append_basic_block() for _ in range(3))
        raw.branch(head)
        raw.position_at_end(head)
        raw.cbranch(is_done(seen := look()).raw, after, body)
        raw.position_at_end(body)
        yield seen
        raw.branch(head)
        raw.position_at_end(after)

    def add_atomically(self, words: Array, index: Any, amount: int) -> Value:
        """Gives the word as it was. Threads that meet at a word see each other's earlier writes."""
        return Value(self, self.raw.atomic_rmw("add", words.pointer(index), WORD(amount), "acq_rel"))

    def load_atomically(self, words: Array, index: Any) -> Value:
        return Value(self, self.raw.load_atomic(words.pointer(index), "acquire", 8))

    def store_atomically(self, words: Array, index: Any, value: Value) -> None:
        self.raw.store_atomic(value.raw, words.pointer(index), "release", 8)

    def call(self, address: Value) -> None:
        self.raw.call(self.raw.inttoptr(address.raw, ir.FunctionType(ir.VoidType(), []).as_pointer()), [])
