"""Writing one function in LLVM's language: its arguments, memory, loops and branches.

Only instructions and numbers reach the text, so no design or data file can put code into it.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.native.kernel import Kernel
from artstat.native.values import FLOAT, INTEGER, Value, constant

LANES = 16
"""How many copies run side by side. It is the same on every processor, since the draws depend on it."""


def in_teams(most: int) -> int:
    """As many copies as fill whole teams of lanes, and at least one team."""
    return max(most // LANES, 1) * LANES


class Program:
    """A function that gives an integer: -1, unless it `leave`s with another. It checks no bounds."""

    def __init__(self, width: int = LANES) -> None:
        self.width = width
        self._arguments: dict[str, np.dtype | None] = {}
        self._declared: dict[str, None] = {}
        self._variables: list[str] = []
        self._lines: list[str] = []
        self._numbers = itertools.count()

    def integer(self, name: str) -> Value:
        self._arguments[name] = None
        return Value(self, f"%{name}", INTEGER, False)

    def array(self, name: str, dtype: Any = float) -> Array:
        """An array that is written to must share no memory with another."""
        self._arguments[name] = dtype = np.dtype(dtype)
        return Array(self, f"%{name}", FLOAT if dtype.kind == "f" else f"i{8 * dtype.itemsize}")

    def kernel(self) -> Kernel:
        text = "\n".join([*self._declared, self._defined("kernel")])
        return Kernel(text, tuple(self._arguments.items()))

    def _defined(self, name: str) -> str:
        arguments = (f"{'i64' if x is None else 'ptr noalias'} %{k}" for k, x in self._arguments.items())
        head = f"define i64 @{name}({', '.join(arguments)}) noinline nounwind {{"
        return "\n".join([head, *self._variables, *self._lines, "ret i64 -1", "}"])

    def call(self, name: str, other: Program, *arrays: Array) -> None:
        self._declared |= other._declared | {other._defined(name): None}
        self.add(f"call i64 @{name}({', '.join(f'ptr {x.address}' for x in arrays)})", INTEGER, False)

    def add(self, instruction: str, kind: str, wide: bool) -> Value:
        name = f"%v{next(self._numbers)}"
        self.write(f"{name} = {instruction}")
        return Value(self, name, kind, wide)

    def write(self, *lines: str) -> None:
        self._lines += lines

    def intrinsic(self, name: str, *operands: Value) -> Value:
        first = operands[0]
        function = f"{first.type} @llvm.{name}.{f'v{self.width}' * first.wide}f64"
        self._declared[f"declare {function}({', '.join(x.type for x in operands)})"] = None
        return self.add(f"call {function}({', '.join(map(str, operands))})", FLOAT, first.wide)

    def value(self, given: Any, kind: str | None = None) -> Value:
        return given.to(kind or given.kind) if isinstance(given, Value) else constant(self, given, kind)

    def variable(self, initial: Any, wide: bool = True) -> Variable:
        """A value that can change in a loop or a branch."""
        value = self.value(initial).widened() if wide else self.value(initial)
        variable = Variable(self, Value(self, f"%v{next(self._numbers)}", value.kind, wide))
        self._variables.append(f"{variable.place.name} = alloca {value.type}")
        variable.set(value)
        return variable

    @contextmanager
    def when(self, flag: Value) -> Iterator[None]:
        """If it is set in any lane. Values that are made inside, here and in loops, can't be used after."""
        inside, after = self._label(), self._label()
        self.write(f"br {flag.any()}, label %{inside}, label %{after}", f"{inside}:")
        yield
        self.write(f"br label %{after}", f"{after}:")

    @contextmanager
    def as_long_as(self, flag: Callable[[], Value]) -> Iterator[None]:
        again = self._label()
        self.write(f"br label %{again}", f"{again}:")
        with self.when(flag()):
            yield
            self.write(f"br label %{again}", f"{self._label()}:")

    @contextmanager
    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Value]:
        counter = self.variable(start, wide=False)
        with self.as_long_as(lambda: counter.get() < stop):
            yield (current := counter.get())
            counter.set(current + step)

    def leave(self, result: Value) -> None:
        self.write(f"ret {result}", f"{self._label()}:")

    def _label(self) -> str:
        return f"b{next(self._numbers)}"


@dataclass(frozen=True)
class Variable:
    program: Program
    place: Value

    def get(self) -> Value:
        return self.program.add(
            f"load {self.place.type}, ptr {self.place.name}", self.place.kind, self.place.wide
        )

    def set(self, value: Any) -> None:
        value = self.program.value(value, self.place.kind)
        self.program.write(f"store {value.widened() if self.place.wide else value}, ptr {self.place.name}")


@dataclass(frozen=True)
class Array:
    """Numbers in memory. `array[i]` is one of them; `load` and `store` take a run, with one for each lane."""

    program: Program
    address: str
    kind: str

    def __add__(self, offset: Any) -> Array:
        place = f"getelementptr {self.kind}, ptr {self.address}, {self.program.value(offset, INTEGER)}"
        return Array(self.program, self.program.add(place, "ptr", False).name, self.kind)

    def view(self, kind: str) -> Array:
        return Array(self.program, self.address, kind)

    def __getitem__(self, index: Any) -> Value:
        """A wide index gives each lane its own place."""
        if not (isinstance(index, Value) and index.wide):
            return self.program.add(f"load {self.kind}, ptr {(self + index).address}", self.kind, False)
        found = Value(self.program, "poison", self.kind, True)
        for lane in range(self.program.width):
            found = self.program.add(
                f"insertelement {found}, {self[index.lane(lane)]}, i32 {lane}", self.kind, True
            )
        return found

    def load(self, row: Any) -> Value:
        """From a table with a column for each lane. If `row` is wide, each lane has its own."""
        width = self.program.width
        if isinstance(row, Value) and row.wide:
            return self[self._places(row)]
        address = (self + row * width).address
        return self.program.add(f"load <{width} x {self.kind}>, ptr {address}, align 1", self.kind, True)

    def store(self, row: Any, value: Any) -> None:
        value = self.program.value(value, self.kind)
        if isinstance(row, Value) and row.wide:
            places = self._places(row)
            for lane in range(self.program.width):
                self.program.write(f"store {value.lane(lane)}, ptr {(self + places.lane(lane)).address}")
        else:
            address = (self + row * self.program.width).address
            self.program.write(f"store {value.widened()}, ptr {address}, align 1")

    def _places(self, rows: Value) -> Value:
        lanes = ", ".join(f"i64 {lane}" for lane in range(self.program.width))
        return rows * self.program.width + Value(self.program, f"<{lanes}>", INTEGER, True)
