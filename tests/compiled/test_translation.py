"""A compiled function gives what CPython gives for the same source."""

import math
import pickle
import runpy
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest

from mlstats.compiled import lanes
from mlstats.compiled.compiler.kinds import KernelError
from mlstats.compiled.jit import inlined, kernel, specialised, subroutine

WHOLES = [-(2**31), -7, -3, -1, 0, 1, 2, 6, 2**31 + 5]
FLOATS = [-math.inf, -2.5, -0.0, 0.0, 0.3, 7.0, math.inf, math.nan]
SQUARES = np.arange(5.0) ** 2


def assert_as_in_python(compiled, *arguments, size=16):
    ours, pythons = np.zeros(size), np.zeros(size)
    assert compiled(*arguments, ours) == compiled.function(*arguments, pythons)
    np.testing.assert_array_equal(ours, pythons)
    np.testing.assert_array_equal(np.signbit(ours[ours == 0]), np.signbit(pythons[ours == 0]))


@kernel
def on_wholes(a: int, b: int, out):
    out[0] = a + b
    out[1] = a - b
    out[2] = a * b
    if b:
        out[3], out[4] = divmod(a, b)
        out[5] = a // b
        out[6] = a % b
        out[7] = a / b
    out[8] = (a & b) + 3 * (a | b) + 5 * (a ^ b) + ~a
    out[9] = (a >> 2) + (a << 3) + b**2
    out[10] = min(a, b, 1) + 2 * max(a, b) + abs(a) * -b
    out[11] = (a < b) + 2 * (a <= b) + 4 * (a == b) + 8 * (a != b) + 16 * (a >= b) + 32 * (a > b)
    out[12] = a or b
    out[13] = a and b
    out[14] = (-3 < a <= b < 6) + 2 * (a in (b, 2)) + 4 * (a not in (-1, 0))
    out[15] = 0.5 if not a else b
    return a > 0 and b > 0


@kernel
def on_floats(a: float, b: float, out):
    out[0] = a + b
    out[1] = a - b
    out[2] = -a * b
    out[3], out[4], out[5] = min(a, b), max(a, b), abs(a)
    out[6] = (a < b) + 2 * (a <= b) + 4 * (a == b) + 8 * (a != b) + 16 * (a >= b) + 32 * (not a > b)
    out[7] = math.isnan(a) + 2 * math.isinf(a) + 4 * math.isfinite(a) + 8 * bool(a)
    out[8] = math.copysign(2, a)
    if math.isfinite(a):
        out[9], out[10], out[11] = int(a), math.floor(a), math.ceil(a)
        out[12], out[13] = math.exp(a), math.erfc(a)
    if 0 < a < math.inf:
        out[14] = math.log(a) + math.sqrt(a) + math.log1p(a)
        out[15] = a**-0.5 + math.pi


@kernel
def looping(start: int, stop: int, step: int, out):
    total, older, newer = 0, 0, 1
    for i in range(start, stop, step):
        older, newer = newer, older + newer
        if i == 2:
            continue
        for j in range(i):
            if j == 4:
                break
            total += 0.5 * j  # it was a whole number
        if total > 11:
            return total
        i = 100  # the range goes on as it would have
        stop = 0
    while True:
        newer -= 3
        if newer < older:
            break
    out[0] = total
    out[1] = older
    out[2] = newer
    out[3] = stop
    return -1


@kernel
def at_the_limits(a: int, places: int, out):
    word = np.uint64(a)
    out[0] = a >> places
    out[1] = word >> np.uint64(places)
    out[2] = word << np.uint64(places)
    out[3] = abs(word)
    out[4] = math.floor(a + 2**4) - a


def test_long_shifts_and_large_whole_numbers():
    for a, places in product([5, 2**62 + 1, -7], [0, 63, 64, 200]):
        assert_as_in_python(at_the_limits, np.int64(a) if a < 0 else a, places)


@kernel
def truncated(value: float):
    return int(value)


def test_a_float_that_python_would_not_convert_has_one_answer_on_every_processor():
    assert list(map(truncated, [math.nan, math.inf, -1e300])) == [0, 2**63 - 1, -(2**63)]


def test_a_reloaded_module_is_compiled_as_it_now_reads(tmp_path):
    file = tmp_path / "edited.py"
    for answer in (1, 22):
        file.write_text(f"@kernel\ndef answer(unused: int):\n    return {answer}\n")
        assert runpy.run_path(str(file), {"kernel": kernel})["answer"](0) == answer


def test_whole_numbers():
    for a, b in product(WHOLES, repeat=2):
        assert_as_in_python(on_wholes, a, b)


def test_floats_with_their_special_values():
    for a, b in product(FLOATS, repeat=2):
        assert_as_in_python(on_floats, a, b)


def test_loops_and_variables_that_change_kind():
    for limits in product([-2, 0, 9], [-3, 0, 5, 12], [-2, -1, 1, 3]):
        assert_as_in_python(looping, *limits)


class Inner(NamedTuple):
    keys: np.ndarray
    doubled: bool


class Outer(NamedTuple):
    scale: float
    inner: Inner
    table: np.ndarray


@kernel
def reading(given, out):
    table = given.table
    rows, columns = table.shape
    for key in given.inner.keys:
        out[key] += given.scale * (2 if given.inner.doubled else 1)
    for i in range(-rows, rows):
        line = table[i]
        out[8] += (i + 5) * line[-1] + table[i, i % columns] * SQUARES[i]
    out[9], out[10] = table.size, len(table) + table.shape[-1]


@pytest.mark.parametrize(
    ("keys", "layout"),
    [
        (np.array([1, -1, 1]), np.ascontiguousarray),
        (np.array([1, -2], dtype=np.int32), np.asfortranarray),
        (np.array([200, 3], dtype=np.uint8), lambda table: table[::-1, ::2] > 4),
        (np.arange(8)[::3], lambda table: table[:0]),
    ],
)
def test_arrays_of_each_type_and_layout_within_named_tuples(keys, layout):
    table = layout(np.arange(12.0).reshape(3, 4))
    for scale, doubled in [(0.5, True), (3, np.False_)]:
        assert_as_in_python(reading, Outer(scale, Inner(keys, doubled), table), size=256)


@kernel
def in_lanes(values, out):
    own = lanes.lanes_at(values, 0)[0]
    results = lanes.lanes_at(out, 0)
    results[0], results[1], results[2] = lanes.log(own), lanes.exp(-own), lanes.sqrt(own)
    results[3] = lanes.if_greater(own, 1, 2.0 / own, own - 1)
    return lanes.total(own)


def test_lanes_against_numpy():
    values, out = lanes.lane_array(1), lanes.lane_array(4)
    values[0] = x = np.geomspace(1e-3, 300, 8)
    assert in_lanes(values, out) == pytest.approx(x.sum(), rel=1e-15)
    np.testing.assert_allclose(out, [np.log(x), np.exp(-x), np.sqrt(x), np.where(x > 1, 2 / x, x - 1)], 1e-13)


@inlined
def _triangle(size, skipped, out):
    at = 0
    sums = lanes.local_lanes(2 * 3)
    lanes.clear(sums, 6)
    for i in range(size):
        for j in range(i + 1):
            if j == skipped:
                continue
            if j > 3:
                break
            out[at] += i + j / 4
            sums[j] += i
            at += 1
    return at + lanes.total(sums[1])


@kernel
def triangles(size: int, skipped: int, out):
    return _triangle(6, skipped, out[0]) - _triangle(size, skipped, out[1])


@pytest.mark.parametrize("skipped", [-1, 0, 2])
def test_an_unrolled_loop_does_what_a_counted_one_does(skipped):
    out = np.zeros((2, 21))
    assert triangles(6, skipped, out) == 0
    expected = [i + j / 4 for i in range(6) for j in range(min(i, 3) + 1) if j != skipped]
    assert out[0, : len(expected)].tolist() == expected and (out[0] == out[1]).all()


@subroutine
def _halves(number):
    if number < 0:
        return 0, 0
    return number // 2, number / 2


@kernel
def halved(number: int):
    whole, exact = _halves(number)
    return whole + exact


def test_threads_that_meet_a_new_kernel_compile_it_once():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(halved, [-1, 2, 3, np.int32(5)])) == [0, 2, 2.5, 4.5]
    assert len(halved._versions) == 1
    assert pickle.loads(pickle.dumps(lanes.log)) is lanes.log


@kernel
def sometimes_unset(out):
    if len(out):
        value = 1.0
    out[0] = value


@kernel
def truncating(out):
    out[0] = 0.5


@kernel
def slicing(out):
    out[1:] = 0


@kernel
def pointing(out):
    lanes.doubles_at(out, 0)[0] = 1.0


@kernel
def inverting(mask):
    return 1 if ~mask[0] else 0


@kernel
def comparing(words):
    return words[0] > -1


@kernel
def in_three_dimensions(point):
    return math.hypot(point[0], point[1], point[2])


@kernel
def rewriting(values):
    SQUARES[0] = values[0]


@pytest.mark.parametrize(
    ("refused", "argument", "reason"),
    [
        (sometimes_unset, np.zeros(2), "'value' is not set on every path"),
        (truncating, np.zeros(2, dtype=int), "a float does not go in an array of int64"),
        (inverting, np.ones(1, dtype=bool), "~ of a bool"),
        (comparing, np.ones(1, dtype=np.uint64), "uint64 and int do not combine"),
        (in_three_dimensions, np.ones(3), "hypot does not take 3 arguments"),
        (rewriting, np.ones(1), "cannot assign to 'SQUARES"),
        (slicing, np.zeros(2), "cannot evaluate '1:'"),
        (pointing, np.zeros(4)[::2], "needs an array in C order"),
        (pointing, np.zeros(2, dtype=int), "cannot point at int64"),
        (pointing, np.zeros(2, dtype=np.float32), "cannot read an array of float32"),
        (pointing, [0.0], "'out' of pointing is a list"),
    ],
)
def test_what_has_no_translation_is_refused(refused, argument, reason):
    with pytest.raises(KernelError, match=reason):
        refused(argument)


def test_arguments_are_checked_at_every_call():
    out = np.zeros(16)
    on_wholes(1, 2, out)
    for arguments in [(1.5, 2, out), (1, 2, None), (1, 2), (1, 2, out.astype(">f8"))]:
        with pytest.raises(TypeError):
            on_wholes(*arguments)
    with pytest.raises(OverflowError):
        on_wholes(2**63, 2, out)


@specialised
def sum_of_first(count: int, out):
    room = lanes.local_lanes(count)  # which takes only a constant
    for i in range(count):
        room[i] = lanes.spread(SQUARES[i])
        out[0] += lanes.total(room[i]) / lanes.LANES


def test_a_specialised_kernel_has_a_version_for_each_whole_number():
    for count in (2, 4, 2):
        sum_of_first(count, out := np.zeros(1))
        assert out[0] == SQUARES[:count].sum()
