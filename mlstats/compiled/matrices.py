"""Products and factorisations of small dense matrices. In kernels they are row-major, behind pointers."""

import math

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at


@subroutine
def dot(left: Pointer, right: Pointer, count: int) -> float:
    """The sum of `count` products, in order."""
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@kernel
def _map_rows(rows: Floats, matrix: Floats, out: Floats) -> None:
    for i in range(len(rows)):
        for j in range(len(matrix)):
            out[i, j] = dot(doubles_at(rows[i], 0), doubles_at(matrix[j], 0), matrix.shape[1])


def map_rows(rows: Floats, matrix: Floats) -> Floats:
    """Return `rows @ matrix.T`, each row rounded the same way however many there are.

    BLAS picks its summation order by shape, which would make replicates depend on chunk size.
    """
    if rows.shape[1] != matrix.shape[1]:
        raise ValueError(f"rows of shape {rows.shape} do not match a matrix of shape {matrix.shape}")
    out = np.empty((len(rows), len(matrix)))
    _map_rows(np.ascontiguousarray(rows, np.float64), np.ascontiguousarray(matrix, np.float64), out)
    return out


@subroutine
def copy(source: Pointer, target: Pointer, count: int) -> None:
    """Copy `count` doubles."""
    for i in range(count):
        target[i] = source[i]


@subroutine
def cholesky(matrix: Pointer, size: int, tolerance: float) -> bool:
    """Overwrite the lower triangle with its Cholesky factor.

    Return False if a pivot is not above `tolerance` times its diagonal entry.
    """
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i * size + j]
            for c in range(j):
                total -= matrix[i * size + c] * matrix[j * size + c]
            if j < i:
                matrix[i * size + j] = total / matrix[j * size + j]
            elif total > tolerance * abs(matrix[i * size + i]):
                matrix[i * size + i] = math.sqrt(total)
            else:
                return False
    return True


@subroutine
def solve_lower(factor: Pointer, size: int, vector: Pointer) -> None:
    """Overwrite `vector` with the solution of L x = vector."""
    for i in range(size):
        total = vector[i]
        for j in range(i):
            total -= factor[i * size + j] * vector[j]
        vector[i] = total / factor[i * size + i]


@subroutine
def solve_upper(factor: Pointer, size: int, vector: Pointer) -> None:
    """Overwrite `vector` with the solution of L' x = vector."""
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, size):
            total -= factor[j * size + i] * vector[j]
        vector[i] = total / factor[i * size + i]


@subroutine
def multiply(matrix: Pointer, size: int, vector: Pointer, out: Pointer) -> float:
    """Set out = matrix @ vector, and return vector @ out."""
    form = 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += matrix[i * size + j] * vector[j]
        out[i] = total
        form += total * vector[i]
    return form


@subroutine
def unpack(packed: Pointer, size: int, off_diagonal: float, matrix: Pointer) -> None:
    """Fill a symmetric matrix from its lower triangle by rows, scaling the off-diagonal."""
    at = 0
    for i in range(size):
        for j in range(i + 1):
            value = packed[at] if i == j else packed[at] * off_diagonal
            matrix[i * size + j] = value
            matrix[j * size + i] = value
            at += 1


@subroutine
def diagonalise(matrix: Pointer, size: int, vectors: Pointer) -> None:
    """Jacobi rotations: leave eigenvalues on the diagonal, eigenvectors in columns."""
    for i in range(size):
        for j in range(size):
            vectors[i * size + j] = 1.0 if i == j else 0.0
    for _ in range(40):
        rotated = False
        for i in range(size):
            for j in range(i):
                off = matrix[i * size + j]
                first = matrix[j * size + j]
                second = matrix[i * size + i]
                if not off * off > 1e-34 * abs(first * second) + 1e-300:
                    continue
                rotated = True
                half = 0.5 * (second - first)
                tangent = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
                cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                sine = tangent * cosine
                for c in range(size):
                    a, b = vectors[c * size + j], vectors[c * size + i]
                    vectors[c * size + j] = cosine * a - sine * b
                    vectors[c * size + i] = sine * a + cosine * b
                    a, b = matrix[c * size + j], matrix[c * size + i]
                    if c != i and c != j:
                        matrix[c * size + j] = matrix[j * size + c] = cosine * a - sine * b
                        matrix[c * size + i] = matrix[i * size + c] = sine * a + cosine * b
                matrix[j * size + j] = first - tangent * off
                matrix[i * size + i] = second + tangent * off
                matrix[i * size + j] = matrix[j * size + i] = 0.0
        if not rotated:
            return
