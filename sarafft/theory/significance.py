"""How far a result lies from a null hypothesis: χ² = dᵀ C⁻¹ d for the difference d, and its p-value.

With a covariance alone, d is the result less the expected values, and p follows from the χ² law. That needs the
values to scatter like a Gaussian.

With n mocks, the data are pooled with them. Each of the n + 1 gets its χ² from the pool's mean, times (n + 1) /
n since it is part of that mean, and p is the
share whose χ² is at least the data's. All are treated alike, so that p is exact under the null, whatever the
law of the values and however rough C is. C is the given covariance; or else the pool's own, of which only the
diagonal is used unless there are over twice as many mocks as values.
"""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..basis.planar import Planar
from ..errors import InputError, choice
from ..results.describe import title
from ..results.result import Result
from ..runtime.tracing import is_traced
from .nulls import Null, caveats, checked_null, hypothesis

LEVEL = 0.05  # at which the printed text calls a null rejected
LEAST_VARIANCE = 1e-12  # of the largest
LEAST_EIGENVALUE = 1e-10  # of the largest
MOST_DROPPED = 1e-3  # of the length of the scaled difference
LEAST_SCATTER = {"float64": 1e-10, "float32": 1e-6}  # of the largest value
TIE = 1e-9  # two χ² that are this close count as equal


@dataclass(frozen=True, repr=False)
class Significance:
    """The outcome of a test. Print it for the null, and for what p does not show.

    Attributes:
        chi2: The squared distance from the null.
        dof: The number of independent values in it.
        p: The chance of a χ² at least as large, if the null holds.
    """

    chi2: float
    dof: int
    p: float
    _tested: str
    _null: str
    _mocks: int
    _caveats: tuple[str, ...]

    def __repr__(self) -> str:
        method = "by rank" if self._mocks else "from the χ² law"
        if self._mocks and self.p < 1.5 / (self._mocks + 1):
            method += f", the least that {self._mocks} mocks can give"
        verdict = "rejected" if self.p <= LEVEL else "not rejected"
        lines = [
            ("tested", self._tested),
            ("null", self._null),
            ("chi2", f"{self.chi2:.5g} for {self.dof} degrees of freedom"),
            ("verdict", f"this null is {verdict} at the {LEVEL:.0%} level"),
            *(("note", caveat) for caveat in self._caveats),
        ]
        return "\n".join([f"Significance: p = {self.p:.3g}, {method}", *(_row(*line) for line in lines)])


def _row(name: str, text: str) -> str:
    return textwrap.fill(text, 110, initial_indent=f"  {name:<12}", subsequent_indent=" " * 14)


def significance(
    result: Result, null: Null = None, *, covariance: ArrayLike | None = None, parity: str = "all"
) -> Significance:
    """Test a result against a null hypothesis.

    Args:
        result: The measurement to test.
        null: The `stack` of some mocks' results, among which the data are ranked. Or, with `covariance`, the
            expected values, as from `predict`. The default is zero.
        covariance: That of the whole `result.values.ravel()`, as from `gaussian_covariance`. With mocks it is
            optional, and only weighs the values. For complex values in 2D it covers all the real parts, and
            then all the imaginary ones.
        parity: "odd" or "even" tests only that part.

    Returns:
        An object with `chi2`, `dof` and `p`. Printing it says which null was tested, and what p does not show.

    Example:
        >>> field = sf.mock.lognormal_field(32).overdensity()
        >>> null = sf.stack(sf.npcf(copy, 3, 4, 1) for copy in sf.mock.surrogates(field, 19))
        >>> sf.significance(sf.npcf(field, 3, 4, 1), null).p
        0.05
    """
    if not isinstance(result, Result):
        raise InputError(
            f"result must be a Result, not {type(result).__name__}. Open a saved one with load()."
        )
    parity = choice("parity", parity, ("all", "even", "odd"))
    null = checked_null(null, result)
    mocks = (null.stacked or 0) if null else 0
    if not mocks and covariance is None:
        raise InputError(
            "significance needs mocks or a covariance. Pass null=stack(results of mocks or surrogates), or "
            "covariance=gaussian_covariance(…)."
        )

    entries = Entries(result, parity)
    data = entries.of(result.values, "The result")
    expected = 0.0 if null is None else entries.of(null.values, "The null")
    matrix = None if covariance is None else entries.of_covariance(covariance)
    notes = caveats(result, null, parity)
    if null and mocks:
        # A stack's deviations are (mock − mean) / √(n − 1).
        samples = expected + math.sqrt(mocks - 1) * entries.of(null.deviations, "The null")
        _check_scatter(samples, null)
        chi2, dof, p = _by_rank(data, samples, matrix)
        if 1 / (mocks + 1) > LEVEL:
            notes.append(f"With {mocks} mocks p is never below {1 / (mocks + 1):.2g}. Use 19 or more.")
    else:
        assert matrix is not None
        chi2, dof, p = _by_law(data - expected, matrix)
    tested = f"the {title(result.settings)}"
    if parity != "all":
        tested = f"the parity-{parity} part of {tested}"
    return Significance(chi2, dof, p, tested, hypothesis(null), mocks, tuple(notes))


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


def _check_scatter(samples: np.ndarray, null: Result) -> None:
    """Refuse mocks that differ only by rounding."""
    if samples.std(0).max() <= LEAST_SCATTER[null.dtype] * np.nanmax(abs(np.asarray(null.values))):
        raise InputError(
            "The mocks do not scatter beyond rounding, so nothing can be tested against them. Do they share a seed? "
            "Surrogates all have the data's own 2PCF."
        )


def _by_rank(data: np.ndarray, mocks: np.ndarray, covariance: np.ndarray | None) -> tuple[float, int, float]:
    """Return χ², its degrees of freedom and p, from the rank of data[entry] among mocks[mock, entry]."""
    count, samples = len(mocks), np.vstack([data, mocks])
    differences = samples - samples.mean(0)
    if covariance is None and count > 2 * len(data):
        covariance = differences.T @ differences / count
    elif covariance is None:
        covariance = np.square(differences).sum(0) / count
    whitened, _ = _whitened(differences, covariance)
    chi2 = (count + 1) / count * np.square(whitened).sum(1)
    return float(chi2[0]), whitened.shape[1], float(np.mean(chi2 >= chi2[0] * (1 - TIE)))


def _by_law(difference: np.ndarray, covariance: np.ndarray) -> tuple[float, int, float]:
    """Return χ², its degrees of freedom and p, from the χ² law. A difference that the covariance cannot account
    for is refused.
    """
    from scipy.special import chdtrc

    whitened, dropped = _whitened(difference, covariance)
    if np.linalg.norm(dropped) > MOST_DROPPED:
        raise InputError(
            f"The covariance is singular: its rank is {len(whitened)} for {len(whitened) + len(dropped)} values, and "
            "the result lies outside its range. That of a jackknife or of a few mocks cannot be inverted. Pass the "
            "stack of the mocks as null=, or use fewer values."
        )
    chi2 = float(whitened @ whitened)
    return chi2, len(whitened), float(chdtrc(len(whitened), chi2))


def _whitened(differences: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
