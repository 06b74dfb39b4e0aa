"""Turn a module into machine code for this processor, and load it."""

import hashlib
from functools import cache
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding as llvm

from mlstats.compiled.compiler import cache as disk
from mlstats.compiled.compiler.code import Module
from mlstats.compiled.compiler.notice import compiling
from mlstats.compiled.settings import CHECK_BOUNDS

# LLVM's levels of optimisation
DRAFT = 0
OPTIMISED = 1 if CHECK_BOUNDS else 2

_ENGINES: list[Any] = []  # each owns the memory of one kernel's code


class Processor(NamedTuple):
    """What code is compiled for, in LLVM's words."""

    triple: str  # the architecture and the operating system
    name: str
    features: str

    @property
    def is_x86(self) -> bool:
        """Otherwise it is most likely ARM."""
        return self.triple.startswith("x86")

    @property
    def fuses(self) -> bool:
        """Whether it can multiply and add in one rounding."""
        return not self.is_x86 or "+fma" in self.features.split(",")


@cache
def _processor() -> Processor:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()  # a system that forbids it gives an error here, not a crash later
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not list them
        features = ""
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def _target_machine(processor: Processor, effort: int) -> Any:
    target = llvm.Target.from_triple(processor.triple)
    relocation = "static" if processor.is_x86 else "default"
    return target.create_target_machine(processor.name, processor.features, effort, relocation, jit=True)


def _compile(text: str, processor: Processor, effort: int) -> bytes:
    """A module as an object file."""
    machine = _target_machine(processor, effort)
    if not processor.fuses:  # LLVM would call a slow imitation
        text = text.replace("@llvm.fma.", "@llvm.fmuladd.")
    heading = f'target triple = "{processor.triple}"\ntarget datalayout = "{machine.target_data}"\n'
    module = llvm.parse_assembly(heading + text, llvm.create_context())
    module.verify()
    if effort != DRAFT:
        tuning = llvm.create_pipeline_tuning_options(effort)
        tuning.loop_vectorization = not CHECK_BOUNDS
        tuning.loop_unrolling = tuning.loop_interleaving = False  # they triple the wait, for no gain
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _key(text: str, effort: int) -> str:
    """The text holds all that the code assumes of Python and NumPy, so their versions need no mention."""
    circumstances = (llvmlite.__version__, llvm.llvm_version_info, _processor(), effort)
    return hashlib.sha256(f"{circumstances}{text}".encode()).hexdigest()[:32]


def is_optimised(module: Module) -> bool:
    """Whether a module's optimised code is on disk."""
    return disk.read(_key(str(module), OPTIMISED)) is not None


def load(module: Module, function: str, effort: int = OPTIMISED) -> int:
    """The address of a module's function. It is compiled unless the same text was, for the same processor."""
    text = str(module)
    key = _key(text, effort)
    compiled = disk.read(key)
    if compiled is None:
        with compiling():
            compiled = _compile(text, _processor(), effort)
        disk.write(key, compiled)
    for name, address in module.addresses.items():
        llvm.add_symbol(name, address)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(_processor(), effort))
    engine.add_object_file(llvm.ObjectFileRef.from_data(compiled))
    engine.finalize_object()
    _ENGINES.append((engine, compiled))
    return int(engine.get_function_address(function))
