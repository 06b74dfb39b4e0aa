"""Branches and loops: which register holds each variable where paths meet.

A variable may change its kind as a function goes on. Where paths meet it takes the kind to which all of
theirs convert, and it is unset if there is none or if some path has not set it.
"""

import ast
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mlstats.compiled.compiler.arithmetic import combine, compare, convert, select, truth
from mlstats.compiled.compiler.code import Block, Code
from mlstats.compiled.compiler.kinds import Kind, Value, common_kind, constant


class Path(NamedTuple):
    """A block that does not yet say where it leads, and the variables at its end."""

    block: Block
    variables: dict[str, Value]


@dataclass
class Loop:
    """The paths that leave a loop's body."""

    breaks: list[Path] = field(default_factory=list)
    continues: list[Path] = field(default_factory=list)


def _shared_kinds(kinds: Mapping[str, Kind], paths: Sequence[Path]) -> dict[str, Kind]:
    """Widen the kinds of some variables to hold their values on each path."""
    shared = dict(kinds)
    for path in paths:
        widened = {
            name: common_kind(kind, path.variables[name].kind)
            for name, kind in shared.items()
            if name in path.variables
        }
        shared = {name: kind for name, kind in widened.items() if kind is not None}
    return shared


class Flow:
    """The path along which a function is being written."""

    def __init__(self, code: Code, variables: dict[str, Value]) -> None:
        self.code = code
        self.variables = variables
        self.reachable = True
        self.loops: list[Loop] = []
        self.returns: list[Path] = []

    def leave(self) -> list[Path]:
        """Stop following the path. It is returned, unless nothing could reach it."""
        paths = [Path(self.code.block, self.variables)] if self.reachable else []
        self.reachable = False
        return paths

    def fork(self, condition: Value) -> list[Path]:
        """Follow the path on which the condition holds, and return that on which it does not."""
        if condition == constant(True):
            return []
        self.code.block, otherwise = self.code.branch(truth(self.code, condition).register)
        return [Path(otherwise, dict(self.variables))]

    def join(self, paths: Sequence[Path]) -> None:
        """Go on from where some paths meet."""
        self.reachable = bool(paths)
        if len(paths) == 1:
            self.code.block, self.variables = paths[0]
        elif paths:
            first = paths[0].variables
            differing = {
                name: value.kind
                for name, value in first.items()
                if any(path.variables.get(name) != value for path in paths[1:])
            }
            merged = self._start(first, differing, _shared_kinds(differing, paths))
            self._connect(paths, self.code.block, merged)

    def loop(self, changing: Collection[str], write_round: Callable[[Loop], None]) -> None:
        """Write a loop, again if its body turns out to widen a variable that is `changing`."""
        (before,) = self.leave()
        kinds = {name: value.kind for name, value in before.variables.items() if name in changing}
        blocks_before, returns_before = len(self.code.blocks), len(self.returns)
        while True:
            merged = self._start(before.variables, changing, kinds)
            head = self.code.block
            self.loops.append(Loop())
            write_round(self.loops[-1])
            self._end_round()
            breaks = self.loops.pop().breaks
            repeating = self.leave()
            widened = _shared_kinds(kinds, repeating)
            if widened == kinds:
                break
            kinds = widened
            del self.code.blocks[blocks_before:], self.returns[returns_before:]
        self._connect([before, *repeating], head, merged)
        self.join(breaks)

    def count(
        self, limits: Sequence[Value], changing: Collection[str], write_round: Callable[[Value], None]
    ) -> None:
        """Write a loop over `range(*limits)`."""
        start, stop = limits[:2] if len(limits) > 1 else (constant(0), limits[0])
        step = limits[2] if len(limits) > 2 else constant(1)
        code = self.code
        counter = f"counter {len(self.loops)}"

        def write_counted(loop: Loop) -> None:
            position = self.variables[counter]
            rising = compare(code, ast.Gt, step, constant(0))
            below, above = (compare(code, order, position, stop) for order in (ast.Lt, ast.Gt))
            loop.breaks += self.fork(select(code, rising, below, above))
            self.variables[counter] = combine(code, ast.Add, position, step)
            write_round(position)

        self.variables[counter] = start
        self.loop({counter, *changing}, write_counted)
        self.variables.pop(counter, None)

    def unroll(self, positions: range, write_round: Callable[[Value], None]) -> None:
        """Write each round of a loop in full."""
        self.loops.append(Loop())
        for position in positions:
            if self.reachable:
                write_round(constant(position))
                self._end_round()
        self.join([*self.loops.pop().breaks, *self.leave()])

    def _end_round(self) -> None:
        self.join([*self.loops[-1].continues, *self.leave()])
        self.loops[-1].continues.clear()

    def _start(
        self, variables: Mapping[str, Value], changed: Collection[str], kinds: Mapping[str, Kind]
    ) -> dict[str, Value]:
        """Start a block where paths will meet, and return new registers for the variables in `kinds`."""
        merged = {name: self.code.new_value(kind) for name, kind in kinds.items()}
        self.variables = {name: value for name, value in variables.items() if name not in changed} | merged
        self.code.block = self.code.new_block()
        self.reachable = True
        return merged

    def _connect(self, paths: Sequence[Path], block: Block, merged: Mapping[str, Value]) -> None:
        """Lead the paths to a block, and define its `merged` registers by the path that was taken."""
        sources: dict[tuple[str, str], list[str]] = {}
        for path in paths:
            self.code.block = path.block
            for name, target in merged.items():
                parts = convert(self.code, path.variables[name], target.kind).parts
                for register, llvm, part in zip(target.parts, target.kind.parts, parts, strict=True):
                    sources.setdefault((register, llvm), []).append(f"[{part}, %{path.block.label}]")
            self.code.do(f"br label %{block.label}")
        block.lines[:0] = [f"{name} = phi {llvm} {', '.join(own)}" for (name, llvm), own in sources.items()]
        self.code.block = block
