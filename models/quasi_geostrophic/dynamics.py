"""The compiled quasi-geostrophic step.

A field is (size, size) on the unit square, indexed [y, x], and zero on the boundary. The kernels
write the interior only.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from filterbench import Array
from filterbench.numerics.compiled import strict_helper, strict_kernel
from filterbench.numerics.portable import cos_pi, sin_pi

Four = tuple[float, float, float, float]


class Physics(NamedTuple):
    """q_t = -ψ_x - rossby J(ψ, q) - friction Δ³ψ - wind sin(2π y), with q = Δψ - froude ψ."""

    froude: float
    rossby: float
    friction: float
    wind: float


class Helmholtz(NamedTuple):
    """The factors of Δ - F, for m interior points on a side.

    A sine transform along x leaves one tridiagonal system along y for each sine. Odd sines are
    symmetric about the middle and even ones antisymmetric, so the transform is two matrix products
    of the side h = ⌈m / 2⌉. The first axis of each array is that parity.
    """

    to_sines: Array  # (2, h points, h sines)
    from_sines: Array  # (2, h sines, h points)
    inverse_pivots: Array  # (2, m, h sines), of Gaussian elimination along y


@lru_cache(maxsize=8)
def helmholtz_factors(size: int, froude: float) -> Helmholtz:
    cells, m, h = size - 1, size - 2, (size - 1) // 2
    waves = np.arange(1, 2 * h + 1).reshape(h, 2).T
    from_sines = np.ascontiguousarray(sin_pi(waves[..., None] * np.arange(1, h + 1) / cells))
    # The transform's own factor is 2 / cells, and the systems are multiplied by dx².
    to_sines = np.ascontiguousarray(from_sines.mT * 2 / cells**3)
    if m % 2:
        to_sines[0, -1] /= 2  # Folding counts the middle point twice.
    diagonal = 2 * cos_pi(waves / cells) - 4 - froude / cells**2
    inverse_pivots = np.empty((2, m, h))
    for row in range(m):
        inverse_pivots[:, row] = 1 / (diagonal - (inverse_pivots[:, row - 1] if row else 0))
    return Helmholtz(to_sines, from_sines, inverse_pivots)


@strict_kernel
def invert(q: Array, factors: Helmholtz, work: Array, psi: Array) -> None:
    """Solve (Δ - F) ψ = q, to rounding. `work` is (2, 2, m, h)."""
    folded, sines = work[0], work[1]
    _, m, h = folded.shape
    for y in range(m):
        row, mirrored = q[y + 1, 1:], q[y + 1, m - h + 1 :]
        for x in range(h):
            left, right = row[x], mirrored[np.uint64(h - 1 - x)]
            folded[0, y, x], folded[1, y, x] = left + right, left - right
    for parity in range(2):
        _multiply(folded[parity], factors.to_sines[parity], sines[parity])
        _solve_columns(factors.inverse_pivots[parity], sines[parity])
        _multiply(sines[parity], factors.from_sines[parity], folded[parity])
    for y in range(m):
        row, mirrored = psi[y + 1, 1:], psi[y + 1, m - h + 1 :]
        for x in range(h):
            mirrored[np.uint64(h - 1 - x)] = folded[0, y, x] - folded[1, y, x]
        for x in range(h):
            row[x] = folded[0, y, x] + folded[1, y, x]


@strict_helper
def _multiply(left: Array, right: Array, product: Array) -> None:
    """A matrix product that sums in one order, where BLAS would choose by processor.

    Four rows take four terms at a time, so that most of the numbers stay in registers.
    """
    rows, terms = left.shape
    whole_rows, whole_terms, columns = rows - rows % 4, terms - terms % 4, right.shape[1]
    product[:] = 0.0
    for y in range(0, whole_rows, 4):
        for k in range(0, whole_terms, 4):
            first, second = _four(left[y], k), _four(left[y + 1], k)
            third, fourth = _four(left[y + 2], k), _four(left[y + 3], k)
            for x in range(columns):
                column = right[k, x], right[k + 1, x], right[k + 2, x], right[k + 3, x]
                product[y, x] += _dot(first, column)
                product[y + 1, x] += _dot(second, column)
                product[y + 2, x] += _dot(third, column)
                product[y + 3, x] += _dot(fourth, column)
    for y in range(rows):
        for k in range(whole_terms if y < whole_rows else 0, terms):
            factor = left[y, k]
            for x in range(columns):
                product[y, x] += factor * right[k, x]


@strict_helper
def _four(row: Array, start: int) -> Four:
    return row[start], row[start + 1], row[start + 2], row[start + 3]


@strict_helper
def _dot(a: Four, b: Four) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@strict_helper
def _solve_columns(inverse_pivots: Array, values: Array) -> None:
    """Thomas's algorithm on every column at once, in place. The off-diagonals are 1."""
    m, h = values.shape
    for y in range(1, m):
        row, before, pivots = values[y], values[y - 1], inverse_pivots[y - 1]
        for k in range(h):
            row[k] -= pivots[k] * before[k]
    for k in range(h):
        values[m - 1, k] *= inverse_pivots[m - 1, k]
    for y in range(m - 2, -1, -1):
        row, after, pivots = values[y], values[y + 1], inverse_pivots[y]
        for k in range(h):
            row[k] = pivots[k] * (row[k] - after[k])


@strict_helper
def _laplacian(field: Array, shift: float, result: Array) -> None:
    """(Δ - shift) field, by five points."""
    size = len(field)
    scale = float((size - 1) * (size - 1))
    for y in range(size - 2):
        south, here, north, row = field[y], field[y + 1], field[y + 2], result[y + 1]
        for x in range(size - 2):
            around = south[x + 1] + north[x + 1] + here[x] + here[x + 2]
            row[x + 1] = scale * around - (4 * scale + shift) * here[x + 1]


@strict_helper
def tendency(psi: Array, q: Array, physics: Physics, work: Array, rate: Array) -> None:
    """q_t, with the Jacobian of Arakawa (1966). `work` holds two fields."""
    size = len(psi)
    cells = float(size - 1)
    _laplacian(psi, 0.0, work[0])
    _laplacian(work[0], 0.0, work[1])
    _laplacian(work[1], 0.0, work[0])
    advection, friction = physics.rossby * cells**2 / 12, physics.friction
    for y in range(size - 2):
        wind = physics.wind * np.sin(2 * np.pi * (y + 1) / cells)
        # The rows to the south, here and to the north.
        ps, p, pn, qs, qh, qn = psi[y], psi[y + 1], psi[y + 2], q[y], q[y + 1], q[y + 2]
        damped, row = work[0, y + 1], rate[y + 1]
        for w in range(size - 2):
            x, e = w + 1, w + 2
            jacobian = (
                qn[x] * (p[e] - p[w] + pn[e] - pn[w])
                - qs[x] * (p[e] - p[w] + ps[e] - ps[w])
                - qh[e] * (pn[x] - ps[x] + pn[e] - ps[e])
                + qh[w] * (pn[x] - ps[x] + pn[w] - ps[w])
                + qn[e] * (p[e] - pn[x])
                + qn[w] * (pn[x] - p[w])
                + qs[w] * (p[w] - ps[x])
                + qs[e] * (ps[x] - p[e])
            )
            row[x] = (p[w] - p[e]) * cells / 2 - advection * jacobian - friction * damped[x] - wind


@strict_helper
def _add(first: Array, factor: float, second: Array, result: Array) -> None:
    for y in range(len(result)):
        for x in range(len(result)):
            result[y, x] = first[y, x] + factor * second[y, x]


@strict_helper
def _accumulate(total: Array, factor: float, term: Array) -> None:
    for y in range(len(total)):
        for x in range(len(total)):
            total[y, x] += factor * term[y, x]


@strict_kernel
def advance(fields: Array, physics: Physics, factors: Helmholtz, dt: float, steps: int) -> None:
    """Classical Runge-Kutta steps of each ψ in `fields` (members, size, size), in place.

    A member takes all its steps before the next starts, so that it stays in the processor's cache.
    """
    size = fields.shape[1]
    _, m, h = factors.inverse_pivots.shape
    space, spectra = np.zeros((6, size, size)), np.empty((2, 2, m, h))
    q, staged, total, rate, work = space[0], space[1], space[2], space[3], space[4:]
    for member in range(len(fields)):
        psi = fields[member]
        _laplacian(psi, physics.froude, q)
        for _ in range(steps):
            tendency(psi, q, physics, work, total)
            for stage in range(3):
                _add(q, dt if stage == 2 else dt / 2, rate if stage else total, staged)
                invert(staged, factors, spectra, psi)
                tendency(psi, staged, physics, work, rate)
                _accumulate(total, 1.0 if stage == 2 else 2.0, rate)
            _accumulate(q, dt / 6, total)
            invert(q, factors, spectra, psi)
