"""What kernels assume of Python, NumPy, the processor and the system."""

import ctypes
from types import SimpleNamespace

import numpy as np
import pytest
from llvmlite import binding as llvm

from mlstats.compiled import lane_streams, lanes
from mlstats.compiled.compiler import layout, machine
from mlstats.compiled.compiler.entry import translate
from mlstats.compiled.jit import kernel


@kernel
def drawing(states, out):
    first, second = lane_streams.normal_pairs(states)
    lanes.lanes_at(out, 0)[0] = first * second + lanes.exp(lane_streams.normals(states))


@kernel
def on_a_deep_stack(count: int):
    room = lanes.local_lanes(1000)
    for i in range(count):
        room[i] = lanes.spread(i)
    return lanes.total(room[count // 2])


def test_a_frame_of_many_pages_links_and_runs():
    """On Windows it calls the system's `__chkstk`."""
    assert on_a_deep_stack(1000) == 500 * lanes.LANES


def with_a_field_moved(fields, name):
    """The structure, as if a release had put a word before one of its fields."""
    at = [field[0] for field in fields._fields_].index(name)
    moved = [*fields._fields_[:at], ("new", ctypes.c_int64), *fields._fields_[at:]]
    return type("Moved", (ctypes.Structure,), {"_fields_": moved})


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("CLASS", layout.CLASS - layout.WORD),
        ("FIRST_MEMBER", layout.FIRST_MEMBER - layout.WORD),
        ("C_ORDER", 2),
        ("ArrayFields", with_a_field_moved(layout.ArrayFields, "data")),
        ("ArrayFields", with_a_field_moved(layout.ArrayFields, "shape")),
        ("DtypeFields", with_a_field_moved(layout.DtypeFields, "kind")),
        ("sys", SimpleNamespace(implementation=SimpleNamespace(name="pypy"))),
    ],
)
def test_an_unknown_layout_is_refused_before_anything_is_compiled(name, changed, monkeypatch):
    layout.require_known_layout.cache_clear()
    monkeypatch.setattr(layout, name, changed)
    with pytest.raises(RuntimeError, match=f"cannot read arrays .* NumPy {np.__version__} lay"):
        kernel(drawing.function)(lane_streams.new_states(), lanes.lane_array(1))


@pytest.mark.parametrize(
    "processor",
    [
        machine.Processor("x86_64-unknown-linux-gnu", "x86-64", ""),
        machine.Processor("x86_64-pc-windows-msvc", "haswell", "+avx2,+fma"),
        machine.Processor("aarch64-unknown-linux-gnu", "generic", ""),
        machine.Processor("arm64-apple-macosx14.0.0", "apple-m1", ""),
    ],
    ids=lambda processor: processor.triple,
)
def test_lanes_compile_for_other_systems_without_a_call_to_imitate_fusing(processor):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        llvm.Target.from_triple(processor.triple)
    except RuntimeError:
        pytest.skip("this build of llvmlite lacks the target")
    text = str(translate(drawing, (lane_streams.new_states(), lanes.lane_array(1))).program)
    compiled = machine._compile(text, processor, machine.DRAFT)
    assert "llvm.fma" in text and b"exp\0" in compiled and b"fma\0" not in compiled
