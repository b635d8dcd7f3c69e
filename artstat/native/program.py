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

from artstat.native.kernel import ENTRY_POINT, Kernel
from artstat.native.values import FLOAT, INTEGER, Value, constant

LANES = 16
"""How many copies run side by side, as a team. It is the same on every processor: the draws depend on it."""


def in_teams(most: int) -> int:
    """As many copies as fill whole teams of lanes, and at least one team."""
    return max(most // LANES, 1) * LANES


class Program:
    """A function that gives an integer: -1, unless it `leave`s with another. It checks no bounds."""

    def __init__(self, width: int = LANES) -> None:
        self.width = width
        self._arguments: dict[str, np.dtype | None] = {}
        """Each one's type if it is an array."""
        self._declarations: dict[str, None] = {}
        """The functions that it calls, each once and in order."""
        self._allocations: list[str] = []
        """They go first, since LLVM turns only the allocations of a function's first block into registers."""
        self._body: list[str] = []
        self._numbers = itertools.count()

    def integer(self, name: str) -> Value:
        """A new argument that is an integer."""
        self._arguments[name] = None
        return Value(self, f"%{name}", INTEGER, False)

    def array(self, name: str, dtype: Any = float) -> Array:
        """A new argument that is an array. One that is written to must share no memory with another."""
        dtype = np.dtype(dtype)
        self._arguments[name] = dtype
        kind = FLOAT if dtype.kind == "f" else f"i{8 * dtype.itemsize}"
        return Array(self, f"%{name}", kind)

    def kernel(self) -> Kernel:
        """The finished function, which takes its arguments by name."""
        text = "\n".join([*self._declarations, self._definition(ENTRY_POINT)])
        return Kernel(text, tuple(self._arguments.items()))

    def _definition(self, name: str) -> str:
        arguments = []
        for argument, dtype in self._arguments.items():
            llvm_type = INTEGER if dtype is None else "ptr noalias"
            arguments.append(f"{llvm_type} %{argument}")
        head = f"define i64 @{name}({', '.join(arguments)}) noinline nounwind {{"
        return "\n".join([head, *self._allocations, *self._body, "ret i64 -1", "}"])

    def call(self, name: str, other: Program, *arrays: Array) -> None:
        """Call another program, which is defined once under this name."""
        self._declarations |= other._declarations
        self._declarations[other._definition(name)] = None
        addresses = ", ".join(f"ptr {array.address}" for array in arrays)
        self.add(f"call i64 @{name}({addresses})", INTEGER, False)

    def add(self, instruction: str, kind: str, wide: bool) -> Value:
        """Write an instruction, and return its result."""
        name = self._new_name()
        self.write(f"{name} = {instruction}")
        return Value(self, name, kind, wide)

    def write(self, *lines: str) -> None:
        self._body += lines

    def intrinsic(self, name: str, *operands: Value) -> Value:
        """Call one of LLVM's own functions on floats of one width."""
        first = operands[0]
        suffix = f"v{self.width}f64" if first.wide else "f64"
        function = f"{first.type} @llvm.{name}.{suffix}"
        types = ", ".join(operand.type for operand in operands)
        self._declarations[f"declare {function}({types})"] = None
        arguments = ", ".join(map(str, operands))
        return self.add(f"call {function}({arguments})", FLOAT, first.wide)

    def value(self, given: Any, kind: str | None = None) -> Value:
        """A value or a Python number, as a value of this kind."""
        if isinstance(given, Value):
            return given.to(kind or given.kind)
        return constant(self, given, kind)

    def variable(self, initial: Any, wide: bool = True) -> MutableValue:
        """A value that can change in a loop or a branch."""
        value = self.value(initial)
        if wide:
            value = value.widened()
        place = Value(self, self._new_name(), value.kind, wide)
        self._allocations.append(f"{place.name} = alloca {value.type}")
        variable = MutableValue(self, place)
        variable.set(value)
        return variable

    @contextmanager
    def when(self, flag: Value) -> Iterator[None]:
        """Run the block if the flag is set in any lane.

        Values that are made inside it, or inside a loop, can't be used afterwards.
        """
        inside = self._new_label()
        after = self._new_label()
        self.write(f"br {flag.any()}, label %{inside}, label %{after}", f"{inside}:")
        yield
        self.write(f"br label %{after}", f"{after}:")

    @contextmanager
    def as_long_as(self, flag: Callable[[], Value]) -> Iterator[None]:
        """Repeat the block while the flag is set in any lane."""
        again = self._new_label()
        self.write(f"br label %{again}", f"{again}:")
        with self.when(flag()):
            yield
            self._end_block(f"br label %{again}")

    @contextmanager
    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Value]:
        """Run the block for each number of `range(start, stop, step)`, with a positive step."""
        counter = self.variable(start, wide=False)
        with self.as_long_as(lambda: counter.get() < stop):
            current = counter.get()
            yield current
            counter.set(current + step)

    def leave(self, result: Value) -> None:
        """Return from the function."""
        self._end_block(f"ret {result}")

    def _end_block(self, jump: str) -> None:
        """Whatever is written after a jump needs a block of its own, although nothing reaches it."""
        self.write(jump, f"{self._new_label()}:")

    def _new_name(self) -> str:
        return f"%v{next(self._numbers)}"

    def _new_label(self) -> str:
        return f"b{next(self._numbers)}"


@dataclass(frozen=True)
class MutableValue:
    """A local variable of a program. `place` has the name of its address, and the type of its content."""

    program: Program
    place: Value

    def get(self) -> Value:
        place = self.place
        return self.program.add(f"load {place.type}, ptr {place.name}", place.kind, place.wide)

    def set(self, value: Any) -> None:
        value = self.program.value(value, self.place.kind)
        if self.place.wide:
            value = value.widened()
        self.program.write(f"store {value}, ptr {self.place.name}")


@dataclass(frozen=True)
class Array:
    """Numbers in memory. `array[i]` is one of them.

    To `load` and `store` it is a table with a column for each lane.
    """

    program: Program
    address: str
    kind: str

    def __add__(self, offset: Any) -> Array:
        """The array that begins so many numbers later."""
        index = self.program.value(offset, INTEGER)
        address = self.program.add(f"getelementptr {self.kind}, ptr {self.address}, {index}", "ptr", False)
        return Array(self.program, address.name, self.kind)

    def view(self, kind: str) -> Array:
        """The same memory, as another kind of number."""
        return Array(self.program, self.address, kind)

    def __getitem__(self, index: Any) -> Value:
        """A wide index gives each lane its own place."""
        if not _is_wide(index):
            address = (self + index).address
            return self.program.add(f"load {self.kind}, ptr {address}", self.kind, False)
        gathered = Value(self.program, "poison", self.kind, True)
        for lane in range(self.program.width):
            number = self[index.lane(lane)]
            gathered = self.program.add(f"insertelement {gathered}, {number}, i32 {lane}", self.kind, True)
        return gathered

    def __setitem__(self, index: Any, value: Any) -> None:
        """Write one number. Neither it nor its index may be wide."""
        number = self.program.value(value, self.kind)
        self.program.write(f"store {number}, ptr {(self + index).address}")

    def load(self, row: Any, volatile: bool = False) -> Value:
        """One row of the table. If `row` is wide, each lane reads from its own.

        LLVM neither reorders nor merges `volatile` loads and stores of a whole row.
        """
        if _is_wide(row):
            return self[self._places(row)]
        width = self.program.width
        address = (self + row * width).address
        load = "load volatile" if volatile else "load"
        return self.program.add(f"{load} <{width} x {self.kind}>, ptr {address}, align 1", self.kind, True)

    def store(self, row: Any, value: Any, volatile: bool = False) -> None:
        """Write one row of the table. If `row` is wide, each lane writes to its own."""
        value = self.program.value(value, self.kind)
        if not _is_wide(row):
            address = (self + row * self.program.width).address
            store = "store volatile" if volatile else "store"
            self.program.write(f"{store} {value.widened()}, ptr {address}, align 1")
            return
        places = self._places(row)
        for lane in range(self.program.width):
            number = value.lane(lane)
            address = (self + places.lane(lane)).address
            self.program.write(f"store {number}, ptr {address}")

    def _places(self, rows: Value) -> Value:
        """Each lane's index in the array, at its own row of the table."""
        numbers = ", ".join(f"i64 {lane}" for lane in range(self.program.width))
        lanes = Value(self.program, f"<{numbers}>", INTEGER, True)
        return rows * self.program.width + lanes


def _is_wide(index: Any) -> bool:
    return isinstance(index, Value) and index.wide
