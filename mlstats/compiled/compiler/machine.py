"""Turn a module into machine code for this processor, and load it."""

import hashlib
from functools import cache
from typing import Any

from llvmlite import binding as llvm

from mlstats.compiled.compiler import cache as disk
from mlstats.compiled.compiler.code import Module
from mlstats.compiled.compiler.notice import compiling
from mlstats.compiled.settings import CHECK_BOUNDS

_EFFORT = 1 if CHECK_BOUNDS else 2  # LLVM's level of optimisation
_ENGINES: list[Any] = []  # each owns the memory of one kernel's code


@cache
def _processor() -> tuple[str, str]:
    """This processor's name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not list the features
        return llvm.get_host_cpu_name(), ""


def _target_machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, _EFFORT, relocation, jit=True)


def _compile(text: str) -> bytes:
    """Optimise a module, and return it as an object file."""
    machine = _target_machine()
    heading = f'target triple = "{llvm.get_process_triple()}"\ntarget datalayout = "{machine.target_data}"\n'
    module = llvm.parse_assembly(heading + text, llvm.create_context())
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(_EFFORT)
    tuning.loop_vectorization = not CHECK_BOUNDS
    tuning.loop_unrolling = tuning.loop_interleaving = False  # they triple the time to compile, for no gain
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def load(module: Module, function: str) -> int:
    """The address of a module's function. It is compiled unless the same text was, for the same processor."""
    text = str(module)
    circumstances = (llvm.llvm_version_info, llvm.get_process_triple(), _processor(), _EFFORT)
    key = hashlib.sha256(f"{circumstances}{text}".encode()).hexdigest()[:32]
    compiled = disk.read(key)
    if compiled is None:
        with compiling():
            compiled = _compile(text)
        disk.write(key, compiled)
    for name, address in module.addresses.items():
        llvm.add_symbol(name, address)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(compiled))
    engine.finalize_object()
    _ENGINES.append((engine, compiled))
    return int(engine.get_function_address(function))
