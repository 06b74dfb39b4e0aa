"""Calls from one kernel to a routine in another, so that only the variants which a model needs are compiled.

Unlike a step, such a routine gets its arguments at each call. Nothing checks that they are of the kinds
for which its address was taken. An address that is taken during a fit may be a draft's, so keep none in
a result.
"""

from collections.abc import Callable
from typing import cast

from mlstats.compiled.compiler.code import Code, primitive
from mlstats.compiled.compiler.kinds import INT, NOTHING, Value
from mlstats.compiled.compiler.translation import Program, Routine


def address_taker(routine: Callable[..., None]) -> Callable[..., int]:
    """Make the function that, in a kernel, gives the address of `routine` for arguments like its own.

    An `inlined` routine builds in the whole numbers that are constant there.
    """

    @primitive
    def take_address(code: Code, *examples: Value) -> Value:
        program = cast(Program, code.module)
        body = Code(program)
        parameters = [body.new_value(example.kind) for example in examples]
        arguments = [
            parameter if example.literal is None else example
            for parameter, example in zip(parameters, examples, strict=True)
        ]
        program.call(body, cast(Routine, routine), arguments)
        body.do("ret void")
        name = f'@"{routine.__name__}.{len(program.functions)}"'
        body.define("void", f"internal void {name}({_operands(*parameters)}) nounwind")
        return code.value(INT, f"ptrtoint ptr {name} to i64")

    return take_address


def _operands(*values: Value) -> str:
    return ", ".join(["ptr %failed", *(value.typed for value in values)])


@primitive
def call_at(code: Code, address: Value, *arguments: Value) -> Value:
    """Call the routine at an address, which is good only in the process that took it."""
    routine = code.compute(f"inttoptr {address.typed} to ptr")
    code.do(f"call void {routine}({_operands(*arguments)})")
    code.pass_on_failure()
    return NOTHING
