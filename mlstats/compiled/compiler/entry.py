"""The function by which Python enters a kernel: it checks and unpacks the arguments, and frees the lock.

It reads tuples and arrays in place, by `layout.py`. It is bound to a tuple of the objects that it needs, and
returns `NotImplemented` if its arguments are not of the kinds that the kernel was made for.
"""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from mlstats.compiled.compiler import layout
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
from mlstats.compiled.compiler.layout import ArrayFields, DtypeFields
from mlstats.compiled.compiler.memory import attribute
from mlstats.compiled.compiler.translation import Program, Routine

ENTRY = "enter_kernel"

_READ_ARRAY = f"""
define internal i1 @read_array(ptr %array, ptr %words, i8 %letter, i32 %ndim, i32 %order) noinline nounwind {{
  %dtype_at = getelementptr i8, ptr %array, i64 {ArrayFields.dtype.offset}
  %dtype = load ptr, ptr %dtype_at
  %letter_at = getelementptr i8, ptr %dtype, i64 {DtypeFields.letter.offset}
  %its_letter = load i8, ptr %letter_at
  %byte_order_at = getelementptr i8, ptr %dtype, i64 {DtypeFields.byte_order.offset}
  %its_byte_order = load i8, ptr %byte_order_at
  %ndim_at = getelementptr i8, ptr %array, i64 {ArrayFields.ndim.offset}
  %its_ndim = load i32, ptr %ndim_at
  %flags_at = getelementptr i8, ptr %array, i64 {ArrayFields.flags.offset}
  %flags = load i32, ptr %flags_at
  %its_order = and i32 %flags, {layout.C_ORDER}
  %same_letter = icmp eq i8 %its_letter, %letter
  %native = icmp ne i8 %its_byte_order, {ord(layout.FOREIGN_BYTE_ORDER)}
  %same_ndim = icmp eq i32 %its_ndim, %ndim
  %same_order = icmp eq i32 %its_order, %order
  %same_element = and i1 %same_letter, %native
  %same_layout = and i1 %same_ndim, %same_order
  %same = and i1 %same_element, %same_layout
  br i1 %same, label %copy, label %done
copy:
  %data_at = getelementptr i8, ptr %array, i64 {ArrayFields.data.offset}
  %data = load ptr, ptr %data_at
  %shape_at = getelementptr i8, ptr %array, i64 {ArrayFields.shape.offset}
  %shape = load ptr, ptr %shape_at
  %strides_at = getelementptr i8, ptr %array, i64 {ArrayFields.strides.offset}
  %strides = load ptr, ptr %strides_at
  %axes = zext i32 %ndim to i64
  %bytes = mul i64 %axes, 8
  %shape_words = getelementptr i64, ptr %words, i64 1
  %stride_words = getelementptr i64, ptr %shape_words, i64 %axes
  store ptr %data, ptr %words
  call void @llvm.memcpy.p0.p0.i64(ptr %shape_words, ptr %shape, i64 %bytes, i1 false)
  call void @llvm.memcpy.p0.p0.i64(ptr %stride_words, ptr %strides, i64 %bytes, i1 false)
  br label %done
done:
  ret i1 %same
}}
"""
_hints = cache(get_type_hints)


class _Method(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_TAKES_A_TUPLE = 1  # METH_VARARGS
_METHODS: list[_Method] = []  # CPython does not copy them
_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


def as_builtin(address: int, objects: tuple[Any, ...]) -> Callable[..., Any]:
    """Make a loaded entry a function that Python can call."""
    _METHODS.append(_Method(b"kernel", address, _TAKES_A_TUPLE, None))
    return _new_function(ctypes.addressof(_METHODS[-1]), objects, None)


class Translation(NamedTuple):
    """A kernel for arguments of some kinds."""

    program: Program
    objects: tuple[Any, ...]  # the entry's first argument


def translate(routine: Routine, arguments: Sequence[Any]) -> Translation:
    """Translate a kernel for arguments like these."""
    layout.require_known_layout()
    return _Entry().write(routine, arguments)


class _Entry:
    def __init__(self) -> None:
        self.program = Program()
        self.code = Code(self.program)
        self.objects: list[Any] = []
        self.decline = self.code.new_block()

    def write(self, routine: Routine, arguments: Sequence[Any]) -> Translation:
        code = self.code
        function = routine.function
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
        code.block = self.decline
        self._return_object(NotImplemented)

        code.define("ptr", f"ptr @{ENTRY}(ptr %objects, ptr %arguments) nounwind")
        self.program.functions.append(_READ_ARRAY)
        return Translation(self.program, tuple(self.objects))

    def _python(self, result: str, name: str, *operands: str) -> str:
        """Call one of CPython's functions."""
        self.program.addresses[name] = (
            ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value or 0
        )
        return self.code.call_outside(result, name, operands)

    def _object(self, needed: Any) -> str:
        """A borrowed reference to a Python object."""
        if needed not in self.objects:
            self.objects.append(needed)
        return self._member("%objects", self.objects.index(needed))

    def _member(self, of_tuple: str, position: int) -> str:
        """A borrowed reference to a member of a tuple, as by PyTuple_GET_ITEM."""
        return self._field(of_tuple, layout.FIRST_MEMBER + layout.WORD * position)

    def _field(self, owner: str, offset: int) -> str:
        """The reference that an object holds so many bytes from its start."""
        address = self.code.compute(f"getelementptr i8, ptr {owner}, i64 {offset}")
        return self.code.compute(f"load ptr, ptr {address}")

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
        holds = self.code.new_block()
        self.code.do(f"br i1 {condition}, label %{holds.label}, label %{self.decline.label}")
        self.code.block = holds

    def _unpack(self, source: str, examples: Mapping[str, Any], owner: Any) -> Value:
        """Copy a tuple to a record. `owner` is the function or the class whose annotations describe it."""
        sizes = [1 + 2 * each.ndim if isinstance(each, np.ndarray) else 1 for each in examples.values()]
        words = self.code.local(f"[{sum(sizes)} x i64]")
        fields = {}
        for position, (name, example) in enumerate(examples.items()):
            first = sum(sizes[:position])
            item = self._member(source, position)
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

    def _require_class(self, item: str, example: Any) -> None:
        its_class = self._field(item, layout.CLASS)
        self._require(self.code.compute(f"icmp eq ptr {its_class}, {self._object(type(example))}"))

    def _read_array(self, item: str, target: str, example: Any) -> Kind:
        """Copy an array's address, shape and strides, if it has the example's type, axes and order."""
        kind = Array(element_of(example.dtype), example.ndim, example.flags.c_contiguous)
        self._require_class(item, example)
        expected = f"i8 {ord(example.dtype.char)}, i32 {kind.ndim}, i32 {layout.C_ORDER * kind.contiguous}"
        self._require(self.code.compute(f"call i1 @read_array(ptr {item}, ptr {target}, {expected})"))
        return kind

    def _read_record(self, item: str, target: str, example: Any) -> Kind:
        self._require_class(item, example)
        record = self._unpack(item, example._asdict(), type(example))
        self.code.do(f"store {record.typed}, ptr {target}")
        return record.kind
