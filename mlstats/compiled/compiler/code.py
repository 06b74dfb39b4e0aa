"""LLVM's intermediate code, as text that is written an instruction at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, cast

from mlstats.compiled.compiler.kinds import Kind, Value
from mlstats.compiled.settings import CHECK_BOUNDS


class Module:
    """A kernel with everything that it calls."""

    def __init__(self) -> None:
        self.functions: list[str] = []
        self.declarations: dict[str, str] = {}  # of outside functions and of constant arrays, by name
        self.addresses: dict[str, int] = {}  # of those outside functions that the linker cannot find itself
        self._alias_groups: dict[str, int] = {}

    def alias_tag(self, name: str) -> str:
        """Mark a load or a store, so that LLVM knows that those under other names cannot touch its memory."""
        return f"!tbaa !{self._alias_groups.setdefault(name, 2 * len(self._alias_groups) + 1) + 1}"

    def __str__(self) -> str:
        metadata = ['!0 = !{!"memory"}']
        for name, group in self._alias_groups.items():
            metadata.append(f'!{group} = !{{!"{name}", !0, i64 0}}')
            metadata.append(f"!{group + 1} = !{{!{group}, !{group}, i64 0}}")
        return "\n".join([*self.declarations.values(), *self.functions, *metadata])


@dataclass
class Block:
    """Instructions that run one after another."""

    label: str
    lines: list[str] = field(default_factory=list)


class Code:
    """One function's blocks. New instructions go at the end of `block`."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.blocks: list[Block] = []
        self.factors: dict[Value, tuple[Value, Value]] = {}  # of each product of lanes
        self._numbers = count()
        self._has_failure = False
        self.block = self.new_block()

    def new_block(self) -> Block:
        """Add a block, without moving to it."""
        self.blocks.append(Block(f"b{next(self._numbers)}"))
        return self.blocks[-1]

    def new_value(self, kind: Kind) -> Value:
        """Name registers that a parameter or a phi will define."""
        return Value(kind, tuple(f"%r{next(self._numbers)}" for _ in kind.parts))

    def do(self, instruction: str) -> None:
        """Add an instruction that has no result."""
        self.block.lines.append(instruction)

    def compute(self, instruction: str) -> str:
        """Add an instruction, and return the register of its result."""
        register = f"%r{next(self._numbers)}"
        self.block.lines.append(f"{register} = {instruction}")
        return register

    def value(self, kind: Kind, instruction: str) -> Value:
        """Add an instruction whose result is a number."""
        return Value(kind, (self.compute(instruction),))

    def local(self, llvm: str) -> str:
        """The address of some room on the stack."""
        register = f"%r{next(self._numbers)}"
        self.blocks[0].lines.insert(0, f"{register} = alloca {llvm}")
        return register

    def call_outside(self, result: str, name: str, operands: Sequence[str], attributes: str = "") -> str:
        """Call a function of C's or of LLVM's own. Each operand is a type, a space and a register."""
        types = ", ".join(operand.rpartition(" ")[0] for operand in operands)
        self.module.declarations[name] = f"declare {result} @{name}({types}) nounwind {attributes}"
        call = f"call {result} @{name}({', '.join(operands)})"
        if result != "void":
            return self.compute(call)
        self.do(call)
        return ""

    def branch(self, condition: str) -> tuple[Block, Block]:
        """End the block, and return those that follow if the condition holds and if it does not."""
        yes, no = self.new_block(), self.new_block()
        self.do(f"br i1 {condition}, label %{yes.label}, label %{no.label}")
        return yes, no

    def fail_if(self, condition: str) -> None:
        """Leave the function if the condition holds, and set the flag `%failed` that its caller gave."""
        self._has_failure = True
        following = self.new_block()
        self.do(f"br i1 {condition}, label %failure, label %{following.label}")
        self.block = following

    def pass_on_failure(self) -> None:
        """After a call, leave too if the callee failed, which it can only when bounds are checked."""
        if CHECK_BOUNDS:
            self.fail_if(self.compute("load i1, ptr %failed"))

    def define(self, result: str, heading: str) -> None:
        """Add the finished function to the module."""
        if self._has_failure:
            self.blocks.append(
                Block("failure", ["store i1 true, ptr %failed", f"ret {result} zeroinitializer"])
            )
        body = "\n".join(f"{block.label}:\n  " + "\n  ".join(block.lines) for block in self.blocks)
        self.module.functions.append(f"define {heading} {{\n{body}\n}}")


@dataclass(frozen=True)
class Primitive:
    """A function for kernels that writes its own instructions."""

    write: Callable[..., Value]  # takes the `Code`, then the arguments' `Value`s


def primitive(write: Callable[..., Value]) -> Callable[..., Any]:
    """Make a function that kernels call with all but its first argument."""
    return cast(Callable[..., Any], Primitive(write))
