"""The real numbers that a test compares, and their weighting by a covariance."""

import numpy as np
from numpy.typing import ArrayLike

from ..basis.planar import Planar
from ..errors import InputError
from ..results.result import Result
from ..runtime.tracing import is_traced

LEAST_VARIANCE = 1e-12  # of the largest
LEAST_EIGENVALUE = 1e-10  # of the largest


class Entries:
    """A result's values as a vector of real numbers, and those of one parity among them.

    In 3D a value is either real or imaginary, and gives one entry. In 2D it gives two: all the real parts come
    first, and then all the imaginary ones.
    """

    def __init__(self, result: Result, parity: str) -> None:
        if is_traced(result.values) or result.values.ndim != 2:
            raise InputError("significance takes one finished result. Call it outside jit, grad and vmap.")
        if result.derived == "ratio":
            raise InputError("significance is not implemented for a ratio. Test the difference.")
        basis, labels, tuples = result.settings.basis, result.settings.labels, result.values.shape[1]
        # In 2D each value is an even real part and an odd imaginary one.
        self.both_parts = isinstance(basis, Planar) and result.parity == "all"
        self.phases = np.repeat([1j if basis.is_imaginary(label) else 1 for label in labels], tuples)
        odd = np.repeat([basis.is_odd(label) for label in labels], tuples)
        exists = np.ones(len(odd), bool)
        if self.both_parts:
            odd = np.append(odd, exists)
            exists = np.append(exists, np.repeat([basis.is_complex(label) for label in labels], tuples))
        self.odd = odd & exists
        exists = self.odd if result.odd_only else exists
        self.chosen = {"all": exists, "even": ~odd & exists, "odd": self.odd}[parity]
        self.are_odd = not (self.chosen & ~self.odd).any()
        if not self.chosen.any():
            raise InputError(
                "This result has no parity-odd values. Measure with parity='all' (--parity all) and ell_max of 1 or "
                "more, at order 4 or above; in 2D or about a line of sight, order 3 will do, and with vectors order 2."
            )

    def of(self, values: ArrayLike, name: str) -> np.ndarray:
        """Turn values […, multiplet, tuple] into […, chosen entry]. `name` is what a refusal calls them."""
        array = np.asarray(values, complex)
        flat = array.reshape(*array.shape[:-2], -1)
        real = np.concatenate([flat.real, flat.imag], -1) if self.both_parts else (flat / self.phases).real
        if not np.isfinite(real[..., self.chosen]).all():
            raise InputError(f"{name} has NaN or infinite values, as in an empty bin. Choose other bins.")
        return real[..., self.chosen]

    def of_covariance(self, covariance: ArrayLike) -> np.ndarray:
        """Cut the covariance of a whole result down to the real matrix of the chosen entries."""
        matrix, size = np.asarray(covariance), len(self.chosen)
        if matrix.dtype.kind not in "iufc":
            raise InputError(
                f"covariance must be a matrix, not {type(covariance).__name__}. Mocks go in null=."
            )
        if self.both_parts and (matrix.shape != (size, size) or np.iscomplexobj(matrix)):
            raise InputError(
                f"For complex values in 2D, covariance must be a real {size} × {size} matrix: of all the real parts, "
                "and then all the imaginary parts. Or pass mocks as null=."
            )
        if matrix.shape != (size, size):
            raise InputError(
                f"covariance must cover the whole result, as a {size} × {size} matrix, but its shape is {matrix.shape}."
            )
        matrix = matrix[np.ix_(self.chosen, self.chosen)]
        if np.iscomplexobj(matrix):  # as `Result.covariance` is
            matrix = (matrix / np.outer(self.phases[self.chosen], self.phases[self.chosen].conj())).real
        if not np.isfinite(matrix).all():
            raise InputError("covariance has NaN or infinite values.")
        return matrix.astype(float, copy=False)


def whitened(differences: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return C^(−1/2) d along the eigenvectors that are kept; and d along the others, as shares of its scaled
    length.

    The values span many decades, so each is divided by its error before the eigenvalues are judged. Values with
    under LEAST_VARIANCE of the largest variance are left out. `covariance` may be a diagonal alone.
    """
    variances = covariance if covariance.ndim == 1 else np.diag(covariance)
    if variances.max() <= 0 or variances.min() < -1e-6 * variances.max():
        raise InputError("The covariance gives these values no variance, or a negative one.")
    kept = variances >= LEAST_VARIANCE * variances.max()
    errors = np.sqrt(variances[kept])
    scaled = differences[..., kept] / errors
    if covariance.ndim == 1:
        return scaled, scaled[..., :0]

    correlations = covariance[np.ix_(kept, kept)] / np.outer(errors, errors)
    eigenvalues, vectors = np.linalg.eigh(correlations)
    if abs(correlations - correlations.T).max() > 1e-3 or eigenvalues[0] < -1e-3 * eigenvalues[-1]:
        raise InputError("covariance must be symmetric and positive, and this matrix is not.")
    large = eigenvalues >= LEAST_EIGENVALUE * eigenvalues[-1]
    along = scaled @ vectors
    return along[..., large] / np.sqrt(eigenvalues[large]), along[..., ~large] / (np.linalg.norm(scaled) or 1)
