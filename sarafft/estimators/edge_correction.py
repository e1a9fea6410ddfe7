"""ζ = N / R as functions of direction: a linear system among the multiplets, for each bin tuple."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..basis.couplings import gaunt
from ..basis.harmonics import solid_angle
from ..basis.multiplets import Basis
from ..errors import InputError
from ..inputs.arrays import namespace

MAX_MULTIPLETS = 4000
CHUNK_BYTES = 2**26
WORST_CONDITION = {"float64": 1e6, "float32": 1e4}


def check_size(basis: Basis) -> None:
    count = sum(map(basis.copies, basis.multiplets))
    if count > MAX_MULTIPLETS or (basis.dim == 3 and basis.order > 3 and np.max(basis.multiplets) > 14):
        raise InputError(
            f"Edge correction at order {basis.order} measures to ell_max + 1 = {basis.ell_max}, which couples "
            f"{count:,} multiplets: beyond its limit. Lower ell_max."
        )


def _triangle_matrices(basis: Basis, window: np.ndarray) -> np.ndarray:
    """At order 3 every function depends on one angle, so one direction can be held fixed."""
    direction, weights = _polar_nodes(basis)
    sides = [np.stack(direction, 1), np.eye(basis.dim)[[-1] * len(weights)]]
    functions = np.array([basis.evaluate(label, sides).real for label in basis.multiplets])
    return np.einsum(
        "aq,bq,nq->nab", functions, functions * weights * solid_angle(basis.dim), window.T @ functions
    )


def _polar_nodes(basis: Basis) -> tuple[list[np.ndarray], np.ndarray]:
    from scipy.special import roots_gegenbauer

    t, weights = roots_gegenbauer(3 * basis.ell_max // 2 + 1, basis.dim / 2 - 1)
    return [np.sqrt(1 - t * t), *[0 * t] * (basis.dim - 2), t], weights * solid_angle(basis.dim - 1)


def _planar_matrices(labels: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Fourier coefficients multiply by convolution."""
    keys = labels @ (4 * abs(labels).max() + 1) ** np.arange(labels.shape[1])
    order, wanted = np.argsort(keys), keys[:, None] - keys
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return window.T[:, found] * (keys[found] == wanted) / (2 * math.pi) ** (labels.shape[1] / 2)


def _product_matrices(basis: Basis, window: np.ndarray) -> np.ndarray:
    count = len(basis.harmonics)
    integrals = gaunt(basis.dim, *[range(count)] * 3)
    if basis.order == 2:
        return np.einsum("abc,cn->nab", integrals, window)
    window = window.reshape(count, count, -1)
    matrices = np.einsum("abc,def,cfn->nadbe", integrals, integrals, window, optimize=True)
    return matrices.reshape(-1, count**2, count**2)


def _system(basis: Basis) -> tuple[Callable[[Any], Any], Callable[..., np.ndarray], Callable[[Any], Any]]:
    """From stored values to the system's unknowns, its matrices, and back."""
    if not basis.coupled:
        return _same, partial(_product_matrices, basis), _same
    if basis.order == 2:
        return _same, lambda window: window.T[:, :, None], _same
    if basis.dim == 2:
        labels = np.array(basis.multiplets)
        matrices = partial(_planar_matrices, np.concatenate([labels, -labels[1:]]))
        return lambda x: namespace(x).concatenate([x, x[1:].conj()]), matrices, lambda x: x[: len(labels)]
    if basis.order == 3:
        zero = 0j if basis.parity == "all" else 0
        return lambda x: x.real, partial(_triangle_matrices, basis), lambda x: x + zero
    from ..basis.products import chain_matrices

    phase = np.array([[1j if basis.is_odd(label) else 1] for label in basis.multiplets])
    phase = phase.astype(complex) if basis.parity == "all" else phase
    return lambda x: (x * phase.conj()).real, partial(chain_matrices, basis), lambda x: x * phase


def _same(x: Any) -> Any:
    return x


def divide(
    basis: Basis, numerator: Any, window: np.ndarray, covered: np.ndarray, dtype: str = "float64"
) -> tuple[Any, np.ndarray, np.ndarray]:
    """ζ[multiplet, column], and which columns are NaN or have a matrix that is not positive.

    A column is NaN if it is not `covered` by the window, or if it is ill-conditioned.
    """
    xp, worst = namespace(numerator), WORST_CONDITION[dtype]
    encode, matrices, decode = _system(basis)
    numerator, window = encode(numerator), encode(window)
    step = max(1, CHUNK_BYTES // (window.itemsize * len(window) ** 2))
    solved, unusable, indefinite = [], [], []
    for start in range(0, window.shape[1], step):
        columns = slice(start, start + step)
        scale = np.where(covered[columns], window[0, columns].real, 1)
        matrix = matrices(window[:, columns] / scale)
        eigenvalues = np.linalg.eigvalsh(matrix)
        usable = covered[columns] & (worst * abs(eigenvalues).min(1) > abs(eigenvalues).max(1))
        matrix[~usable] = np.eye(len(window))
        solution = xp.linalg.solve(matrix, (numerator[:, columns] / scale).T[..., None])[..., 0].T
        solved.append(xp.where(usable, solution, np.nan))
        unusable.append(~usable)
        indefinite.append(usable & (eigenvalues[:, 0] < 0))
    return decode(xp.concatenate(solved, 1)), np.concatenate(unusable), np.concatenate(indefinite)
