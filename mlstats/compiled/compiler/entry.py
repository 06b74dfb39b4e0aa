"""The function by which Python enters a kernel: it checks and unpacks the arguments, and frees the lock.

It uses only CPython's stable interface. It takes a tuple of objects that it needs, and the arguments.
It returns `NotImplemented` if those are not of the kinds that the kernel was translated for.
"""

import ctypes
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from mlstats.compiled.compiler.arithmetic import convert
from mlstats.compiled.compiler.code import Code
from mlstats.compiled.compiler.kinds import (
    BOOL,
    FLOAT,
    INT,
    NOTHING,
    SCALARS,
    Array,
    Field,
    KernelError,
    Kind,
    Record,
    Value,
    constant,
    element_of,
)
from mlstats.compiled.compiler.memory import attribute
from mlstats.compiled.compiler.translation import Program, Routine

ENTRY = "enter_kernel"
ENTRY_TYPE = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object, ctypes.py_object)

# Copy an array's address, shape and strides to `words`, and tell whether it is of the kind expected.
# `%view` is a Py_buffer, and 28 is PyBUF_RECORDS_RO.
_READ_ARRAY = """
define internal i1 @read_array(ptr %array, ptr %words, i16 %format, i32 %ndim, i32 %contiguous) noinline {
  %view = alloca {ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr, ptr, ptr}
  %status = call i32 @PyObject_GetBuffer(ptr %array, ptr %view, i32 28)
  %refused = icmp ne i32 %status, 0
  br i1 %refused, label %no_array, label %check
no_array:
  call void @PyErr_Clear()
  ret i1 false
check:
  %buffer = load {ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr}, ptr %view
  %data = extractvalue {ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr} %buffer, 0
  %its_ndim = extractvalue {ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr} %buffer, 5
  %letters = extractvalue {ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr} %buffer, 6
  %shape = extractvalue {ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr} %buffer, 7
  %strides = extractvalue {ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr} %buffer, 8
  %its_format = load i16, ptr %letters, align 1
  %its_order = call i32 @PyBuffer_IsContiguous(ptr %view, i8 signext 67)
  %same_ndim = icmp eq i32 %its_ndim, %ndim
  %same_format = icmp eq i16 %its_format, %format
  %same_order = icmp eq i32 %its_order, %contiguous
  %same_layout = and i1 %same_ndim, %same_order
  %same = and i1 %same_layout, %same_format
  br i1 %same, label %copy, label %release
copy:
  %axes = zext i32 %ndim to i64
  %bytes = mul i64 %axes, 8
  %shape_words = getelementptr i64, ptr %words, i64 1
  %stride_words = getelementptr i64, ptr %shape_words, i64 %axes
  store ptr %data, ptr %words
  call void @llvm.memcpy.p0.p0.i64(ptr %shape_words, ptr %shape, i64 %bytes, i1 false)
  call void @llvm.memcpy.p0.p0.i64(ptr %stride_words, ptr %strides, i64 %bytes, i1 false)
  br label %release
release:
  call void @PyBuffer_Release(ptr %view)
  ret i1 %same
}
declare i32 @PyObject_GetBuffer(ptr, ptr, i32)
declare i32 @PyBuffer_IsContiguous(ptr, i8 signext)
declare void @PyBuffer_Release(ptr)
declare void @PyErr_Clear()
"""
_USED_BY_READ_ARRAY = ("PyObject_GetBuffer", "PyBuffer_IsContiguous", "PyBuffer_Release", "PyErr_Clear")
_hints = cache(get_type_hints)


class Translation(NamedTuple):
    """A kernel for arguments of some kinds."""

    program: Program
    objects: tuple[Any, ...]  # the entry's first argument


def translate(routine: Routine, arguments: Sequence[Any]) -> Translation:
    """Translate a kernel for arguments like these."""
    return _Entry().write(routine, arguments)


class _Entry:
    def __init__(self) -> None:
        self.program = Program()
        self.code = Code(self.program)
        self.objects: list[Any] = []

    def write(self, routine: Routine, arguments: Sequence[Any]) -> Translation:
        code, function = self.code, routine.function
        names = function.__code__.co_varnames[: function.__code__.co_argcount]
        if len(arguments) != len(names):
            raise KernelError(f"{function.__name__} takes {len(names)} arguments, not {len(arguments)}")
        code.do("%failed = alloca i1")
        code.do("store i1 false, ptr %failed")
        count = self._python("i64", "PyTuple_Size", "ptr %arguments")
        self._require(code.compute(f"icmp eq i64 {count}, {len(names)}"))
        given = self._unpack("%arguments", dict(zip(names, arguments, strict=True)), function)
        values = [attribute(code, given, name) for name in names]
        for at, value in enumerate(values):
            if routine.inline and value.kind is INT:
                values[at] = constant(int(arguments[at]))
                self._require(code.compute(f"icmp eq {value.typed}, {values[at].register}"))

        thread = self._python("ptr", "PyEval_SaveThread")
        result = self.program.call(code, routine, values)
        self._python("void", "PyEval_RestoreThread", f"ptr {thread}")
        failure, success = code.branch(code.compute("load i1, ptr %failed"))
        code.block = failure
        message = self._object(f"{function.__name__} reached outside an array")
        self._python("void", "PyErr_SetObject", f"ptr {self._object(IndexError)}", f"ptr {message}")
        code.do("ret ptr null")
        code.block = success
        self._return(result)

        code.define("ptr", f"ptr @{ENTRY}(ptr %objects, ptr %arguments) nounwind")
        self.program.functions.append(_READ_ARRAY)
        for name in _USED_BY_READ_ARRAY:
            self._link(name)
        return Translation(self.program, tuple(self.objects))

    def _link(self, name: str) -> None:
        address = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value
        self.program.addresses[name] = address or 0

    def _python(self, result: str, name: str, *operands: str) -> str:
        """Call one of CPython's functions."""
        self._link(name)
        return self.code.call_outside(result, name, operands)

    def _object(self, needed: Any) -> str:
        """A borrowed reference to a Python object."""
        if needed not in self.objects:
            self.objects.append(needed)
        return self._python("ptr", "PyTuple_GetItem", "ptr %objects", f"i64 {self.objects.index(needed)}")

    def _return_object(self, result: Any) -> None:
        reference = self._object(result)
        self._python("void", "Py_IncRef", f"ptr {reference}")
        self.code.do(f"ret ptr {reference}")

    def _return(self, result: Value) -> None:
        if result == NOTHING:
            self._return_object(None)
        elif result.kind is FLOAT:
            self.code.do(f"ret ptr {self._python('ptr', 'PyFloat_FromDouble', result.typed)}")
        else:
            maker = "PyBool_FromLong" if result.kind is BOOL else "PyLong_FromLongLong"
            self.code.do(f"ret ptr {self._python('ptr', maker, convert(self.code, result, INT).typed)}")

    def _require(self, condition: str) -> None:
        """Decline the arguments unless the condition holds."""
        holds, self.code.block = self.code.branch(condition)
        self._return_object(NotImplemented)
        self.code.block = holds

    def _unpack(self, source: str, examples: Mapping[str, Any], owner: Any) -> Value:
        """Copy a tuple to a record. `owner` is the function or the class whose annotations describe it."""
        sizes = [1 + 2 * each.ndim if isinstance(each, np.ndarray) else 1 for each in examples.values()]
        words = self.code.local(f"[{sum(sizes)} x i64]")
        fields = {}
        for position, (name, example) in enumerate(examples.items()):
            first = sum(sizes[:position])
            item = self._python("ptr", "PyTuple_GetItem", f"ptr {source}", f"i64 {position}")
            target = self.code.compute(f"getelementptr i64, ptr {words}, i64 {first}")
            kind: Kind
            if _hints(owner).get(name) in SCALARS:
                kind = SCALARS[_hints(owner)[name]]
                self._read_number(item, target, kind)
            elif isinstance(example, np.ndarray):
                kind = self._read_array(item, target, example)
            elif hasattr(example, "_asdict"):
                kind = self._read_record(item, target, example)
            else:
                raise KernelError(
                    f"'{name}' of {owner.__name__} is a {type(example).__name__}. A kernel takes arrays, "
                    "named tuples, and what is annotated as an int, a float or a bool."
                )
            fields[name] = Field(kind, tuple(range(first, first + len(kind.parts))))
        return Value(Record(owner.__name__, fields, sum(sizes)), (words,))

    def _read_number(self, item: str, target: str, kind: Kind) -> None:
        code = self.code
        if kind is FLOAT:
            word = f"double {self._python('double', 'PyFloat_AsDouble', f'ptr {item}')}"
        elif kind is INT:
            word = f"i64 {self._python('i64', 'PyLong_AsLongLong', f'ptr {item}')}"
        else:
            flag = self._python("i32", "PyObject_IsTrue", f"ptr {item}")
            word = f"i64 {code.compute(f'sext i32 {flag} to i64')}"
        code.do(f"store {word}, ptr {target}")
        error = self._python("ptr", "PyErr_Occurred")
        converted, code.block = code.branch(code.compute(f"icmp eq ptr {error}, null"))
        code.do("ret ptr null")
        code.block = converted

    def _read_array(self, item: str, target: str, example: Any) -> Kind:
        kind = Array(element_of(example.dtype), example.ndim, example.flags.c_contiguous)
        letters = int.from_bytes(f"{memoryview(example).format}\0".encode()[:2], sys.byteorder)
        expected = f"i16 {letters}, i32 {kind.ndim}, i32 {int(kind.contiguous)}"
        self._require(self.code.compute(f"call i1 @read_array(ptr {item}, ptr {target}, {expected})"))
        return kind

    def _read_record(self, item: str, target: str, example: Any) -> Kind:
        its_class = self._python("ptr", "PyObject_Type", f"ptr {item}")
        self._python("void", "Py_DecRef", f"ptr {its_class}")
        self._require(self.code.compute(f"icmp eq ptr {its_class}, {self._object(type(example))}"))
        record = self._unpack(item, example._asdict(), type(example))
        self.code.do(f"store {record.typed}, ptr {target}")
        return record.kind
