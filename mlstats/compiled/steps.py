"""Steps: subroutines bound to their arguments, which can be joined into a loop that never returns to Python.

Each is compiled apart, and called through its address. So a sampler can take only the steps that its model
needs, in any order, and a new combination of them compiles nothing.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, cast

import numpy as np

from mlstats.arrays import Ints
from mlstats.compiled.compiler.code import Code, primitive
from mlstats.compiled.compiler.kinds import (
    BOOL,
    FLOAT,
    INT,
    Array,
    Field,
    Kind,
    Record,
    Value,
    constant,
    element_of,
)
from mlstats.compiled.compiler.memory import attribute
from mlstats.compiled.compiler.translation import Program, Routine
from mlstats.compiled.jit import COMPILER, kernel, subroutine
from mlstats.compiled.records import Table, kind_of, packed

_ENTRY = "take_step"
_STEP = Record("Step", {}, 1)


@cache
def _address(routine: Routine, signature: Sequence[Kind | Value]) -> int:
    """Compile a call of `routine`. An argument is either of a kind, and read from the words, or built in."""
    from mlstats.compiled.compiler import machine  # only now is LLVM needed

    program = Program()
    code = Code(program)
    arguments = []
    first = 1
    for each in signature:
        if isinstance(each, Kind):
            words = range(first, first + len(each.parts))
            holder = Record("Step", {"argument": Field(each, tuple(words))}, words.stop)
            arguments.append(attribute(code, Value(holder, ("%words",)), "argument"))
            first = words.stop
        else:
            arguments.append(each)
    result = program.call(code, routine, arguments)
    code.do(f"ret {(result if result.kind is FLOAT else constant(0.0)).typed}")
    code.define("double", f"double @{_ENTRY}(ptr %failed, ptr %words) nounwind")
    return machine.load(program, _ENTRY)


class Step:
    """Like `functools.partial`, for arrays, records and their tables, ints, bools and steps.

    An `inlined` routine is compiled for each value of its ints. A step gives its routine's float, or 0.
    """

    def __init__(self, routine: Callable[..., Any], *arguments: Any) -> None:
        own = cast(Routine, routine)
        self._held = list(arguments)  # since only their addresses are kept
        signature = list[Kind | Value]()
        words = []
        for argument in arguments:
            if own.inline and type(argument) is int:
                signature.append(constant(argument))
            else:
                kind, its_words = self._pack(argument)
                signature.append(kind)
                words += its_words
        with COMPILER:
            address = _address(own, tuple(signature))
        self.words: Ints = np.array([address, *words], dtype=np.int64)

    def _pack(self, argument: Any) -> tuple[Kind, list[int]]:
        if isinstance(argument, int):
            return BOOL if isinstance(argument, bool) else INT, [argument]
        if isinstance(argument, Step):
            return _STEP, [argument.words.ctypes.data]
        if isinstance(argument, Table):
            return self._pack(argument.words)
        if isinstance(argument, tuple):
            self._held.append(record := packed(argument))
            return kind_of(type(argument)), [record.words.ctypes.data]
        if not isinstance(argument, np.ndarray):
            raise TypeError(f"a step cannot be given a {type(argument).__name__}")
        kind = Array(element_of(argument.dtype), argument.ndim, argument.flags.c_contiguous)
        return kind, [argument.ctypes.data, *argument.shape, *argument.strides][: len(kind.parts)]

    def __call__(self) -> float:
        """Take the step from Python."""
        return _enter(self.words, 1)

    def repeat(self, times: int) -> None:
        """Take it many times over, with the interpreter's lock free throughout."""
        _enter(self.words, times)


@primitive
def take(code: Code, step: Value) -> Value:
    """Take a step in a kernel, and return what it gives."""
    address = code.compute(f"load ptr, ptr {step.register}")
    result = code.value(FLOAT, f"call double {address}(ptr %failed, ptr {step.register})")
    code.pass_on_failure()
    return result


@kernel
def _enter(words: Ints, times: int) -> float:
    result = 0.0
    for _ in range(times):
        result = take(words)
    return result


@subroutine
def _both(first: Step, second: Step) -> float:
    return take(first) + take(second)


def in_turn(*steps: Step) -> Step:
    """The step that takes one or more steps in order, and gives the sum of what they give."""
    if len(steps) == 1:
        return steps[0]
    half = len(steps) // 2
    return Step(_both, in_turn(*steps[:half]), in_turn(*steps[half:]))
