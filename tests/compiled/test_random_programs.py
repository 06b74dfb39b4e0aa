"""Random nests of branches and loops give what CPython gives."""

import random
import runpy

import numpy as np
import pytest

from mlstats.compiled.drafts import MOST_ROWS, drafting

WHOLES = ("a", "b", "c")  # these stay whole numbers; x and y change their kind as they go
ANY = (*WHOLES, "x", "y")


class Writer:
    """Writes kernels that end, and whose whole numbers stay small."""

    def __init__(self, seed):
        self.random = random.Random(seed)

    def fill(self, forms, **parts):
        """One of the forms, with each `{part}` written afresh."""
        first, *pieces = self.random.choice(forms).split("{")
        return first + "".join(parts[name]() + rest for name, rest in (each.split("}") for each in pieces))

    def whole(self, depth=2):
        if not depth:
            return self.random.choice([*WHOLES, "-3", "0", "2"])
        forms = ["{w} + {w}", "{w} - {w}", "{w} * {w}", "{w} // ({w} or 5)", "{w} % ({w} or -4)", "{w} & {w}"]
        forms += [
            "{w} >> 1",
            "-{w}",
            "abs({w})",
            "min({w}, {w})",
            "{w} and {w}",
            "{w} if {t} else {w}",
            "{w}",
        ]
        return f"({self.fill(forms, w=lambda: self.whole(depth - 1), t=lambda: self.test(depth - 1))})"

    def number(self, depth=2):
        if not depth:
            return self.random.choice([*ANY, "0.5", "True"])
        forms = ["{n} + {n}", "{n} - {n}", "{n} / 4", "max({n}, {n})", "{n} or {n}", "{n} if {t} else {n}"]
        forms += ["{t}", "{n}", "float(out[{n} > 1 and -1 or 0])"]
        return f"({self.fill(forms, n=lambda: self.number(depth - 1), t=lambda: self.test(depth - 1))})"

    def test(self, depth=1):
        forms = ["{n} < {n}", "{n} == {n}", "{n} <= {n} != {n}", "not {n}", "{n} in ({n}, 1)", "{n} and {n}"]
        return f"({self.fill(forms, n=lambda: self.number(depth))})"

    def block(self, depth, in_loop):
        lines = [line for _ in range(self.random.randint(1, 3)) for line in self.statement(depth, in_loop)]
        return [f"    {line}" for line in lines]

    def statement(self, depth, in_loop):
        parts = {"w": self.whole, "n": self.number, "t": self.test, "v": lambda: self.random.choice(WHOLES)}
        if not depth or self.random.random() < 0.4:
            forms = ["{v} = {w} % 19 - 9", "x = {n}", "y += {n}", "x, y = y, {n}", "a, b = b, a"]
            forms += ["out[{w} % 4] += {n}", "out[-1], c = {n}, {v}", "if {t} and a > 4: return {n}"]
            return [self.fill(forms + in_loop * ["if {t}: break", "if {t}: continue"], **parts)]
        depth -= 1
        match self.random.randrange(3):
            case 0:
                otherwise = ["else:", *self.block(depth, in_loop)] * self.random.randrange(2)
                return [f"if {self.test()}:", *self.block(depth, in_loop), *otherwise]
            case 1:
                ranges = [
                    "for {v} in range({w} % 4):",
                    "for {v} in range(3, {v}, -4):",
                    "for {v} in range(2):",
                ]
                return [self.fill(ranges, **parts), *self.block(depth, True)]
        left = f"left{depth}"
        heading = [f"{left} = 3", f"while {left} and {self.test()}:", f"    {left} -= 1"]
        return [*heading, *self.block(depth, True)]

    def module(self):
        lines = ["from mlstats.compiled.jit import inlined, kernel", "@inlined", "def body(a, b, c, x, out):"]
        lines += [
            "    y = False",
            *self.block(3, False),
            *self.block(3, False),
            "    return a + b + c + x + y",
        ]
        lines += ["@kernel", "def run(a: int, x: float, out):", "    return body(a, -a, 1, x, out)"]
        return "\n".join(lines) + "\n"


def compare(compiled, function):
    for a in range(-6, 7):
        ours = np.zeros(5)
        pythons = np.zeros(5)
        assert compiled(a, a / 4, ours) == function(a, -a, 1, a / 4, pythons)
        np.testing.assert_array_equal(ours, pythons)


@pytest.mark.parametrize("seed", range(24))
def test_a_random_program(seed, tmp_path, no_fit_yet):
    (tmp_path / "program.py").write_text(Writer(seed).module())
    names = runpy.run_path(str(tmp_path / "program.py"))
    with drafting.for_fit("", 0 if seed % 4 else MOST_ROWS + 1):  # most are drafts, to save time
        compare(names["run"], names["body"].function)
