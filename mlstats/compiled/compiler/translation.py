"""Translate a function's statements and expressions, once for each list of kinds that it is called with."""

import ast
import builtins
import linecache
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, update_wrapper
from itertools import takewhile
from types import ModuleType
from typing import Any, NamedTuple, cast

import numpy as np

from mlstats.compiled.compiler import memory
from mlstats.compiled.compiler.arithmetic import FUNCTIONS, apply_unary, combine, compare, whole_number
from mlstats.compiled.compiler.code import Code, Module, Primitive
from mlstats.compiled.compiler.flow import Flow, Loop, Path
from mlstats.compiled.compiler.kinds import (
    INT,
    NOTHING,
    KernelError,
    Kind,
    Record,
    Value,
    constant,
    members_of,
    tuple_of,
)
from mlstats.compiled.settings import CHECK_BOUNDS

_RESULT = "the result"  # variables of the translation's own have names that Python's cannot
_MOST_UNROLLED = 16  # rounds of a loop
_LONG_FUNCTION = 100  # instructions
_FUNCTIONS = FUNCTIONS | {len: memory.length}


class Routine:
    """A Python function that kernels may call."""

    def __init__(self, function: Callable[..., Any], inline: bool = False) -> None:
        self.function = function
        self.inline = inline
        file = function.__code__.co_filename
        linecache.checkcache(file)  # the module may have been edited and reloaded
        self.lines = linecache.getlines(file)  # now, since an upgrade may change them
        update_wrapper(self, function)  # type: ignore[arg-type]

    def __reduce__(self) -> str:
        return self.function.__qualname__


_Signature = tuple[tuple[Kind, int | None], ...]  # each argument's kind, and its value if that is built in


class _Translated(NamedTuple):
    name: str
    result: Kind


def _structure(kind: Kind) -> str:
    """The LLVM type in which a function returns this kind."""
    return "{" + ", ".join(kind.parts) + "}"


class Program(Module):
    """A module, to which routines are added as they are called."""

    def __init__(self) -> None:
        super().__init__()
        self._translated: dict[tuple[Routine, _Signature], _Translated] = {}

    def call(self, code: Code, routine: Routine, arguments: Sequence[Value]) -> Value:
        """Write a call, and the routine too if it is new."""
        signature = tuple((each.kind, each.literal if routine.inline else None) for each in arguments)
        if (routine, signature) not in self._translated:
            self._translated[routine, signature] = _Function(self, routine, signature).translate()
        name, result = self._translated[routine, signature]
        operands = ", ".join(["ptr %failed", *(argument.typed for argument in arguments)])
        packed = f"{_structure(result)} {code.compute(f'call {_structure(result)} @{name}({operands})')}"
        return Value(
            result, tuple(code.compute(f"extractvalue {packed}, {i}") for i in range(len(result.parts)))
        )


@cache
def _definition(routine: Routine) -> ast.FunctionDef:
    """Parse a routine's own lines, which end where another line starts at the margin."""
    source = routine.function.__code__
    start = source.co_firstlineno - 1
    if not "".join(routine.lines[start : start + 1]).startswith("@"):
        raise KernelError("its source was not found at the top level of a file")
    last = max(line or 0 for _, _, line in source.co_lines())
    rest = takewhile(lambda line: line[0] in " \t\n#", routine.lines[last:])
    (definition,) = ast.parse("".join([start * "\n", *routine.lines[start:last], *rest])).body
    return cast(ast.FunctionDef, definition)


def _assigned(statements: Iterable[ast.AST]) -> set[str]:
    """The variables that some statements set."""
    names = set()
    for node in statements:
        match node:
            case ast.Name(name):
                names.add(name)
            case ast.Assign(targets) | ast.Tuple(targets):
                names |= _assigned(targets)
            case ast.AugAssign(target) | ast.AnnAssign(target):
                names |= _assigned([target])
            case ast.For(target, _, body):
                names |= _assigned([target, *body])
            case ast.If(_, body, otherwise) | ast.While(_, body, otherwise):
                names |= _assigned([*body, *otherwise])
    return names


class _Function:
    """The translation of one routine for arguments of given kinds."""

    def __init__(self, program: Program, routine: Routine, signature: _Signature) -> None:
        self.program = program
        self.routine = routine
        self.inline = routine.inline and not CHECK_BOUNDS
        self.source = routine.function.__code__
        if len(signature) != self.source.co_argcount:
            raise KernelError(f"{self.source.co_name} takes {self.source.co_argcount} arguments")
        self.code = Code(program)
        self.parameters = [self.code.new_value(kind) for kind, _ in signature]
        variables = {
            name: parameter if literal is None else constant(literal)
            for name, parameter, (_, literal) in zip(
                self.source.co_varnames, self.parameters, signature, strict=False
            )
        }
        self.flow = Flow(self.code, variables)
        self.line = self.source.co_firstlineno

    def translate(self) -> _Translated:
        """Add the function to the program."""
        try:
            result = self._body()
        except KernelError as error:
            error.add_note(f"in {self.source.co_name}, at line {self.line} of {self.source.co_filename}")
            raise
        structure = _structure(result.kind)
        packed = "zeroinitializer"
        for i, (llvm, part) in enumerate(zip(result.kind.parts, result.parts, strict=True)):
            packed = self.code.compute(f"insertvalue {structure} {packed}, {llvm} {part}, {i}")
        self.code.do(f"ret {structure} {packed}")
        parameters = ["ptr noalias %failed"]
        for value in self.parameters:
            if isinstance(value.kind, Record):  # so that its fields may be read ahead of a loop
                parameters.append(f"ptr align 8 dereferenceable({8 * value.kind.words}) {value.register}")
            else:
                parameters.append(value.typed)
        name = f'"{self.source.co_name}.{len(self.program.functions)}"'
        attributes = f"nounwind {self._inlining()}"
        self.code.define(structure, f"internal {structure} @{name}({', '.join(parameters)}) {attributes}")
        return _Translated(name, result.kind)

    def _inlining(self) -> str:
        """Long functions are kept apart: merged, they take longer to compile and run no faster."""
        if self.inline:
            return "alwaysinline"
        return "noinline" if sum(len(block.lines) for block in self.code.blocks) > _LONG_FUNCTION else ""

    def _body(self) -> Value:
        definition = _definition(self.routine)
        self._statements([*definition.body, ast.Return(None, lineno=definition.lineno)])
        self.flow.join(self.flow.returns)
        if not self.flow.reachable or _RESULT not in self.flow.variables:
            raise KernelError("it must return the same kind of value on every path")
        return self.flow.variables[_RESULT]

    def _statements(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            if self.flow.reachable:
                self.line = statement.lineno
                self._statement(statement)

    def _statement(self, statement: ast.stmt) -> None:
        flow = self.flow
        match statement:
            case ast.Assign(targets, source):
                value = self._value(source)
                for target in targets:
                    self._assign(target, value)
            case ast.AnnAssign(target, _, ast.expr() as source):
                self._assign(target, self._value(source))
            case ast.AugAssign(ast.Name() as target, operator, source):
                self._assign(target, self._value(ast.BinOp(target, operator, source)))
            case ast.AugAssign(target, operator, source):
                place = self._place(target)
                old = memory.load(self.code, place)
                memory.store(self.code, place, combine(self.code, type(operator), old, self._value(source)))
            case ast.For(target, items, body, []):
                self._for(target, items, body)
            case ast.While(test, body, []):
                self._while(test, body)
            case ast.If(test, body, otherwise):
                other = flow.fork(self._value(test))
                self._statements(body)
                taken = flow.leave()
                flow.join(other)
                self._statements(otherwise)
                flow.join([*taken, *flow.leave()])
            case ast.Return(source):
                flow.variables = {_RESULT: self._value(source) if source else NOTHING}
                flow.returns += flow.leave()
            case ast.Break():
                flow.loops[-1].breaks += flow.leave()
            case ast.Continue():
                flow.loops[-1].continues += flow.leave()
            case ast.Expr(ast.Constant()) | ast.Pass():
                pass
            case ast.Expr(source):
                self._value(source)
            case _:
                raise KernelError(f"a kernel cannot say '{ast.unparse(statement).splitlines()[0]}'")

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                self.flow.variables[name] = value
            case ast.Tuple(targets) if len(targets) == len(members_of(value)):
                for inner, member in zip(targets, members_of(value), strict=True):
                    self._assign(inner, member)
            case _:
                memory.store(self.code, self._place(target), value)

    def _place(self, target: ast.expr) -> memory.Place:
        if isinstance(target, ast.Subscript) and self._outer(target.value) is None:
            place = memory.subscript(self.code, self._value(target.value), self._value(target.slice))
            if isinstance(place, memory.Place):
                return place
        raise KernelError(f"a kernel cannot assign to '{ast.unparse(target)}'")

    def _while(self, test: ast.expr, body: Sequence[ast.stmt]) -> None:
        def write_round(loop: Loop) -> None:
            loop.breaks += self.flow.fork(self._value(test))
            self._statements(body)

        self.flow.loop(_assigned(body), write_round)

    def _for(self, target: ast.expr, items: ast.expr, body: Sequence[ast.stmt]) -> None:
        """Loop over a range or a one-dimensional array."""
        array = None
        if isinstance(items, ast.Call) and self._outer(items.func) is range:
            limits = [Value(INT, (whole_number(self.code, self._value(each)),)) for each in items.args]
        else:
            array = self._value(items)
            limits = [memory.length(self.code, array)]

        def write_round(position: Value) -> None:
            self._assign(target, position if array is None else self._item(array, position))
            self._statements(body)

        known = [limit.literal for limit in limits if limit.literal is not None]
        if self.inline and len(known) == len(limits) and len(range(*known)) <= _MOST_UNROLLED:
            self.flow.unroll(range(*known), write_round)
        else:
            self.flow.count(limits, _assigned([target, *body]), write_round)

    def _value(self, expression: ast.expr) -> Value:
        code = self.code
        match expression:
            case ast.Name(name) if name in self.flow.variables:
                return self.flow.variables[name]
            case ast.Name(name) if name in self.source.co_varnames:
                raise KernelError(
                    f"'{name}' is not set on every path to here, or not to the same kind of value"
                )
            case ast.Constant(number):
                return constant(number)
            case ast.Name() | ast.Attribute() if (found := self._outer(expression)) is not None:
                return (
                    memory.constant_array(code, found) if isinstance(found, np.ndarray) else constant(found)
                )
            case ast.Attribute(owner, name):
                return memory.attribute(code, self._value(owner), name)
            case ast.Subscript(source, index):
                return self._item(self._value(source), self._value(index))
            case ast.BinOp(left, operator, right):
                return combine(code, type(operator), self._value(left), self._value(right))
            case ast.UnaryOp(operator, operand):
                return apply_unary(code, type(operator), self._value(operand))
            case ast.Tuple(members):
                return tuple_of([self._value(member) for member in members])
            case ast.Call(function, arguments, []):
                return self._call(function, [self._value(argument) for argument in arguments])
            case ast.Compare(first, operators, others):
                return self._first_that_decides(
                    self._comparisons(first, operators, others), len(others), False
                )
            case ast.BoolOp(operator, operands):
                values = map(self._value, operands)
                return self._first_that_decides(values, len(operands), isinstance(operator, ast.Or))
            case ast.IfExp(test, yes, no):
                other = self.flow.fork(self._value(test))
                taken = self._giving(self._value(yes), self.flow.leave())
                if other:
                    self.flow.join(other)
                    taken += self._giving(self._value(no), self.flow.leave())
                return self._chosen(taken)
        raise KernelError(f"a kernel cannot evaluate '{ast.unparse(expression)}'")

    def _outer(self, expression: ast.expr) -> Any:
        """What a name from outside the function stands for, such as `LANES` or `math.pi`; otherwise None."""
        match expression:
            case ast.Name(name) if name not in self.source.co_varnames:
                return self.routine.function.__globals__.get(name, getattr(builtins, name, None))
            case ast.Attribute(owner, name) if isinstance(module := self._outer(owner), ModuleType):
                return getattr(module, name, None)
        return None

    def _item(self, source: Value, index: Value) -> Value:
        found = memory.subscript(self.code, source, index)
        return memory.load(self.code, found) if isinstance(found, memory.Place) else found

    def _call(self, function: ast.expr, arguments: Sequence[Value]) -> Value:
        callee = self._outer(function)
        if isinstance(callee, Primitive):
            return callee.write(self.code, *arguments)
        if callee in _FUNCTIONS:
            return _FUNCTIONS[callee](self.code, *arguments)
        if not isinstance(callee, Routine):
            raise KernelError(f"a kernel cannot call '{ast.unparse(function)}'")
        result = self.program.call(self.code, callee, arguments)
        self.code.pass_on_failure()
        return result

    def _comparisons(
        self, first: ast.expr, operators: Sequence[ast.cmpop], others: Sequence[ast.expr]
    ) -> Iterator[Value]:
        left = self._value(first)
        for operator, other in zip(operators, others, strict=True):
            right = self._value(other)
            yield compare(self.code, type(operator), left, right)
            left = right

    def _first_that_decides(self, values: Iterator[Value], count: int, deciding: bool) -> Value:
        """The first value whose truth is `deciding`, or else the last. Those after it are not computed."""
        paths = []
        for _ in range(count - 1):
            value = next(values)
            paths += self._giving(
                value, self.flow.fork(apply_unary(self.code, ast.Not, value) if deciding else value)
            )
        return self._chosen(paths + self._giving(next(values), self.flow.leave()))

    def _giving(self, value: Value, paths: list[Path]) -> list[Path]:
        """The paths, on which an expression has this value."""
        return [Path(path.block, path.variables | {_RESULT: value}) for path in paths]

    def _chosen(self, paths: Sequence[Path]) -> Value:
        """Join the paths of an expression, and return its value."""
        self.flow.join(paths)
        if _RESULT not in self.flow.variables:
            raise KernelError("the alternatives are not the same kind of value")
        return self.flow.variables.pop(_RESULT)
