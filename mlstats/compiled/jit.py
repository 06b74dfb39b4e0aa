"""The decorators that mark functions for compiling. A kernel is compiled when it is first called."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from mlstats.compiled.compiler.entry import ENTRY, as_builtin, translate
from mlstats.compiled.compiler.translation import Routine
from mlstats.compiled.drafts import drafting

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILER = threading.Lock()


class _Kernel(Routine):
    """A routine that Python calls. It has a version for each set of arrays' types and layouts it has met."""

    def __init__(self, function: Callable[..., Any], inline: bool = False) -> None:
        super().__init__(function, inline)
        self._versions: tuple[Callable[..., Any], ...] = ()
        self._drafts: tuple[Callable[..., Any], ...] = ()

    def __call__(self, *arguments: Any) -> Any:
        versions = self._versions
        drafts = self._drafts
        for version in versions + drafts if drafts and drafting.is_allowed else versions:
            if (result := version(*arguments)) is not NotImplemented:
                return result
        with COMPILER:
            if self._versions is versions and self._drafts is drafts:  # or another thread has just added one
                self._add_version(arguments)
        return self(*arguments)

    def _add_version(self, arguments: Sequence[Any]) -> None:
        from mlstats.compiled.compiler import machine  # only now is LLVM needed

        program, objects = translate(self, arguments)
        if drafting.is_allowed and not machine.is_optimised(program):
            draft = as_builtin(machine.load(program, ENTRY, machine.DRAFT), objects)
            self._drafts += (drafting.timed(draft),)
        else:
            self._versions += (as_builtin(machine.load(program, ENTRY), objects),)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It frees the interpreter's lock, and cannot allocate."""
    return cast(Function, _Kernel(function))


def specialised(function: Function) -> Function:
    """A kernel that is compiled anew for each value of its `int` arguments, which it builds in."""
    return cast(Function, _Kernel(function, inline=True))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels and steps call."""
    return cast(Function, Routine(function))


def inlined(function: Function) -> Function:
    """Compile a function into each caller.

    Whole numbers that are constant at the call are built in, and short loops of constant length are unrolled.
    """
    return cast(Function, Routine(function, inline=True))
