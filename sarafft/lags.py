"""Sums over all pairs of cells, lag by lag, and their totals in bins and slices.

A lag is a separation in whole cells. The sum Σ_x A(x) B(x + lag) is the inverse FFT of conj(FFT A) FFT B, for every
lag at once, if each open axis is padded by the longest lag. Every statistic here treats a lag and its opposite alike.
So only one of the two is listed, and its sums hold both.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .arrays.lazy import Values, each_axis
from .combinations import check_lags
from .errors import counted, format_bytes, refuse_if, warn
from .inputs.bins import EDGE_TOLERANCE, Edges
from .inputs.field import Field, flipped
from .pipeline import settings_for
from .request import Request
from .results.result import Result
from .runtime.machine import usable_cores
from .runtime.threads import Team
from .vertices.gridded import reversed_axes

SLAB_CELLS = 2**16  # that are worked on at a time, so that they stay in the cache
NO_PAIR = 1e-13  # of the weight at zero lag: what rounding leaves where the mask holds no pair
MOST_DIRECT_PAIRS = 1e12


class Product(NamedTuple):
    """A multiple of the correlation of two factors, which are named by their places in a list."""

    multiple: float
    first: int
    second: int


class Lags:
    """The lags of a request's bins.

    Attributes:
        steps: [lag, axis], in cells.
        places: For each lag, its slice times the number of bins, plus its bin.
    """

    def __init__(self, request: Request, meshes: int, arrays_of_lags: int = 0) -> None:
        """List the lags, unless they and so many `meshes` and `arrays_of_lags` cannot fit in memory."""
        from scipy.fft import next_fast_len

        field, bins = request.reference, request.statistic.bins
        assert isinstance(field, Field) and isinstance(bins, Edges)
        self.request, self.bins = request, bins
        self.shape, self.cell, self.wraps = (
            field.shape,
            field.cell_size,
            each_axis(field.periodic, field.ndim),
        )
        self.threads = request.threads or usable_cores()
        self.axis = "xyz".find(request.line_of_sight or "none")
        self.slices = request.mu_bins or request.pi_bins or 1

        longest = [(axis == self.axis and request.cylinder_height) or bins.rmax for axis in range(field.ndim)]
        self.reach = [min(int(r / h), n - 1) for r, h, n in zip(longest, self.cell, self.shape)]
        self.padded = [
            n if wraps else next_fast_len(n + reach, real=True)
            for n, reach, wraps in zip(self.shape, self.reach, self.wraps)
        ]
        most_lags = math.prod(2 * reach + 1 for reach in self.reach) // 2
        self.bytes = 8 * ((meshes + 1) * math.prod(self.padded) + (arrays_of_lags + 10) * most_lags)
        budget = request.execution.local_memory()
        refuse_if(
            self.bytes > budget,
            f"Sums over lags hold whole meshes, and these need {format_bytes(self.bytes)} of memory, but "
            f"{format_bytes(budget)} may be used. Rebin the field, lower rmax, or raise memory=.",
        )
        self.steps, self.places = self._binned()
        self.is_direct = request.engine == "direct"
        refuse_if(
            self.is_direct and len(self.steps) * math.prod(self.shape) > MOST_DIRECT_PAIRS,
            "engine='direct' would take hours on so many pairs. Check a smaller field.",
        )
        self._spectra = np.empty((0, 0, 0), complex)

    def __str__(self) -> str:
        mesh = " × ".join(map(str, self.padded))
        return f"lags        {len(self.steps):,}, from FFTs of {mesh}\nmemory      {format_bytes(self.bytes)}"

    def _binned(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps and the places of the lags that lie in a bin, by the rules for the pairs of a catalog."""
        lowest = np.array([0, *(-reach for reach in self.reach[1:])])
        lines = np.ix_(*(np.arange(low, reach + 1) for low, reach in zip(lowest, self.reach)))
        squares = [np.square(line * h) for line, h in zip(lines, self.cell)]
        length, edges = np.sqrt(sum(squares)), self.bins.lowered
        slices = np.zeros((), int)
        if height := self.request.cylinder_height:
            across = np.sqrt(sum(square for axis, square in enumerate(squares) if axis != self.axis))
            length = np.broadcast_to(across, length.shape)
            edges = np.where(self.bins.edges, edges, 0)  # a lag along the axis has r_p = 0
            slices = (np.sqrt(squares[self.axis]) / height * self.slices * (1 + EDGE_TOLERANCE)).astype(int)
        elif self.axis >= 0:
            mu = np.sqrt(squares[self.axis]) / np.where(length, length, 1)
            slices = (mu * self.slices * (1 + EDGE_TOLERANCE)).astype(int).clip(max=self.slices - 1)
        bins = np.searchsorted(edges, length, "right") - 1
        kept = (bins >= 0) & (bins < len(self.bins)) & (slices < self.slices)
        kept.flat[: 1 + np.ravel_multi_index(tuple(-lowest), kept.shape)] = (
            False  # zero, and the opposites of later lags
        )
        return np.argwhere(kept) + lowest, (slices * len(self.bins) + bins)[kept]

    def weights_of(self, field: Field, mask: Values | None) -> np.ndarray | None:
        """Return the weight of each cell under a mask, or None for a periodic field without one."""
        if mask is None:
            return None if field.periodic is True else np.broadcast_to(1.0, field.shape)
        return self.oriented(field, mask)

    def oriented(self, field: Field, array: Values) -> np.ndarray:
        """Return an array of a field in memory, with its axes in the direction that the other estimators use."""
        return np.asarray(flipped(array, reversed_axes(self.request, field)))

    def in_slabs(self, work: Callable[[slice], object], length: int, width: int) -> list:
        """Cut a length into slices, and return what the threads make of each. `width` is the size of one entry."""
        step = max(1, SLAB_CELLS // width)
        with Team(self.threads) as team:
            return list(team.map(work, (slice(start, start + step) for start in range(0, length, step))))

    def correlated(
        self,
        factors: Callable[[slice], Iterable[np.ndarray]],
        products: Sequence[Product],
        is_odd: bool = False,
    ) -> tuple[np.ndarray, float]:
        """Return C(lag) + C(−lag) for each lag, or their difference if `is_odd`; and the same at zero lag.

        C is the sum of the `products`, and `factors` gives some planes of each factor. The planes are transformed
        across x first. The transform along x, the products and their inverse then follow for a few lines at a time,
        so that no other mesh is held than one for each factor.
        """
        from scipy import fft

        planes, across, axes = self.shape[0], self.padded[1:], range(1, len(self.shape))
        modes_across = (*across[:-1], across[-1] // 2 + 1)
        count = 1 + max(max(product.first, product.second) for product in products)
        if len(self._spectra) < count:  # kept, since a page fault costs as much as the FFT of that page
            self._spectra = np.empty((0, 0, 0), complex)
            self._spectra = np.empty((count, planes, math.prod(modes_across)), complex)
        spectra = self._spectra[:count]
        near = spectra[0, : self.reach[0] + 1]  # the lags along x, which take the place of finished lines

        def transform_across(slab: slice) -> None:
            for spectrum, values in zip(spectra, factors(slab)):
                spectrum[slab] = fft.rfftn(np.asarray(values, float), across, axes).reshape(len(values), -1)

        def correlate_along(lines: slice) -> None:
            modes = fft.fft(spectra[:, :, lines], self.padded[0], axis=1)
            total = sum(
                2 * multiple * modes[first].conj() * modes[second] for multiple, first, second in products
            )
            # C(−lag) has the conjugate spectrum, so the sum or the difference keeps one part of it.
            part = np.imag(total) if is_odd else np.real(total)
            near[:, lines] = fft.ifft(part, axis=0)[: len(near)] * (1j if is_odd else 1)

        self.in_slabs(transform_across, planes, math.prod(across))
        self.in_slabs(correlate_along, spectra.shape[2], self.padded[0] * count)
        box = fft.irfftn(near.reshape(-1, *modes_across), across, axes, workers=self.threads)
        return box[tuple(self.steps.T)], float(box.flat[0])

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return Σ_x first(x) second(x ± lag), over both signs, for each lag."""
        if self.is_direct:
            widths = [(0, padded - n) for padded, n in zip(self.padded, self.shape)]
            first, second = (np.pad(array.astype(float), widths) for array in (first, second))
            axes = tuple(range(first.ndim))
            return np.array(
                [
                    np.vdot(first, np.roll(second, step, axes) + np.roll(second, -step, axes))
                    for step in self.steps
                ]
            )
        arrays = [first] if first is second else [first, second]
        return self.correlated(
            lambda slab: [array[slab] for array in arrays], [Product(1, 0, len(arrays) - 1)]
        )[0]

    def pairs(self, first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray:
        """Return the weight of the ordered pairs at each lag, from the `weights_of` two fields."""
        if first is None and second is None:
            return np.full(len(self.steps), 2.0 * math.prod(self.shape))
        masks = [np.broadcast_to(1.0, self.shape) if mask is None else mask for mask in (first, second)]
        pairs = self.products(*masks)
        at_most = math.prod(math.sqrt(np.square(mask, dtype=float).sum()) for mask in masks)
        return np.where(pairs > NO_PAIR * at_most, pairs, 0)

    def totals(self, sums: np.ndarray) -> np.ndarray:
        """Add up sums[term, lag] over each bin of each slice, as [term, place]."""
        return np.array([np.bincount(self.places, row, self.slices * len(self.bins)) for row in sums], float)

    def result(self, sums: np.ndarray, pairs: np.ndarray, has_edges: bool, increments: int = 0) -> Result:
        """Turn sums[term, lag] into a result, whose rows are the slices of each term."""
        request = self.request
        values, (weights,) = self.totals(sums * (pairs > 0)), self.totals(pairs[None])
        if request.normalize:
            values = values / np.where(weights, weights, np.nan)
            if empty := np.count_nonzero(weights == 0):
                warn(
                    f"No pair of cells lies in {counted(int(empty), 'bin')}{' of the slices' * (self.slices > 1)}, "
                    "so the values there are NaN. Use wider bins, or fewer slices."
                )
        engine = "direct" if self.is_direct else "native"
        settings = settings_for(dataclasses.replace(request, engine=engine, dtype="float64"), has_edges)
        values = values.reshape(-1, len(self.bins)).astype(complex if request.parity == "all" else float)
        footprint = np.tile(weights, len(sums)).reshape(values.shape) if settings.edge_corrected else None
        return Result(values, dataclasses.replace(settings, increments=increments), _footprint=footprint)


def lags_for_slices(request: Request) -> Lags:
    check_lags(request, "a field in slices of μ or π", also_served=("parity", "equal_bins", "ell_max"))
    refuse_if(
        any(request.spins),
        "mu_bins= and pi_max= are not implemented for the ξ of a vector or of spin. Use structure_function.",
    )
    return Lags(request, meshes=3 * len(request.inputs_of(Field)))


def sliced_correlation(request: Request) -> Result:
    """Measure the ξ of one field or two in slices: Σ w f w′ f′ / Σ w w′, over the pairs of cells in each."""
    lags, signals, masks = lags_for_slices(request), [], []
    for field in request.inputs_of(Field):
        values, mask = field.masked_values(request.normalize)
        signals.append(lags.oriented(field, values))
        masks.append(lags.weights_of(field, mask))
    sums = lags.products(signals[0], signals[-1])
    return lags.result(sums[None], lags.pairs(masks[0], masks[-1]), any(mask is not None for mask in masks))
