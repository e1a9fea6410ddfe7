"""Mesh coefficients on a CPU: taps along x, then FFTW over the other axes.

Planes along x lie in the SIMD lanes. Two adjacent planes are the real and imaginary parts of one
complex transform, so the inverse FFT runs in place and leaves plain real coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...runtime.compiler import compiled
from ...runtime.simd import full_like, item, lanes, load, prefetch, put, store, times_i, total
from ...runtime.threads import Team
from .kernels import folded_modes, plane_modes
from .tiling import Convolution

GROUP = 4  # kernels that share one pass over the taps
AHEAD = 4  # modes
# Columns of the mode table: the mode's index in a spectrum and in a kernel table, the cells of k and −k in a
# plane, and a bit for each axis along which k is negative.
SPECTRUM, KERNEL, CELL, MIRROR, NEGATIVE = range(5)


def padded(lengths: Sequence[int]) -> tuple[int, ...]:
    """Return a plane's shape in memory. Odd strides keep columns from colliding in the cache."""
    return tuple(n + (3 - n) % 4 for n in lengths)


@lru_cache(maxsize=4)
def mode_table(lengths: tuple[int, ...]) -> np.ndarray:
    """Return a row for each mode. Modes that share a kernel entry stand together."""
    kernel, negative = folded_modes(lengths)
    cells = [np.ravel_multi_index(index, padded(lengths)) for index in plane_modes(lengths)]
    return np.stack([np.arange(len(kernel)), kernel, *cells, negative], 1)[np.argsort(kernel, kind="stable")]


@dataclass(frozen=True)
class KernelTable:
    values: np.ndarray  # for each group, [mode, tap, GROUP]
    groups: np.ndarray  # rows (offset in values, taps, odd along x)
    fields: np.ndarray  # [group, GROUP, (row or −1, transform is imaginary)]
    signs: np.ndarray  # [bits of negative axes, group, GROUP]
    mixtures: list[tuple[np.ndarray, np.ndarray] | None]  # of each source, as `Modes.terms` gives them

    @property
    def nbytes(self) -> int:
        return self.values.nbytes


def kernel_table(setup: Convolution, harmonics: Sequence[int], team: Team) -> KernelTable:
    odd, taps = [setup.kernels.harmonics.is_odd(h) for h in harmonics], setup.taps
    members = []
    for parity in (False, True):
        alike = [(b, k) for b in reversed(range(len(taps))) for k in range(len(odd)) if odd[k][0] == parity]
        members += [alike[start : start + GROUP] for start in range(0, len(alike), GROUP)]
    counts = [taps[group[0][0]] for group in members]
    offsets = np.cumsum([0, *counts]) * setup.modes * GROUP
    values = np.zeros(offsets[-1], setup.dtype)
    fields = np.full((len(members), GROUP, 2), -1)
    signs = np.ones((2 ** (len(setup.lengths) - 1), len(members), GROUP), setup.dtype)
    targets = {}
    for g, group in enumerate(members):
        block = values[offsets[g] : offsets[g + 1]].reshape(setup.modes, -1, GROUP)
        for position, (b, k) in enumerate(group):
            targets[b, k] = block[:, : taps[b], position].T
            fields[g, position] = b * len(odd) + k, sum(odd[k][1:]) % 2
            bits = sum(2**axis for axis, flips in enumerate(odd[k][1:]) if flips)
            signs[:, g, position] = [(-1) ** (bits & negative).bit_count() for negative in range(len(signs))]

    def fill(b: int) -> None:
        setup.kernels.tables(b, harmonics, setup.lengths[1:], [targets[b, k] for k in range(len(odd))])

    list(team.map(fill, reversed(range(len(taps)))))
    groups = np.stack([offsets[:-1], counts, [odd[group[0][1]][0] for group in members]], 1)
    terms = [modes.terms(harmonics, len(taps)) if modes else None for modes in setup.sources]
    mixtures = [mixture and (mixture[0], mixture[1].astype(setup.dtype)) for mixture in terms]
    return KernelTable(values, groups, fields, signs, mixtures)


@compiled
def warm(rows: np.ndarray) -> Any:
    """Read in order, which is far quicker from main memory than FFTW's strided first pass."""
    value = load(rows, 0)
    for c in range(0, rows.size, 64 // rows.itemsize):
        value += load(rows, c)
    return total(value)


@compiled
def transpose(planes: np.ndarray, modes: np.ndarray, spectrum: np.ndarray, start: int) -> None:
    """Copy transformed planes [plane, (mode, real or imaginary)] into spectrum[mode, real or imaginary, x], from
    x = `start` on.

    Then x is the fastest axis, and so lies along the SIMD lanes. `modes` is the mode table.
    """
    count, size = planes.shape
    for first in range(0, count, 8):
        for line in range(size):
            k, target = 2 * modes[line // 2, SPECTRUM] + line % 2, line * spectrum.shape[2] + start
            prefetch(spectrum, target + first + 16 * spectrum.shape[2])
            for x in range(first, min(first + 8, count)):
                put(spectrum, target + x, item(planes, x * size + k))


@compiled
def apply_taps(
    spectrum: np.ndarray,
    modes: np.ndarray,
    values: np.ndarray,
    groups: np.ndarray,
    fields: np.ndarray,
    signs: np.ndarray,
    plane: int,
    a: np.ndarray,
) -> None:
    """Fill a[row, cell, plane] with the transforms across x of the coefficients, for the planes from `plane` on.

        a(x, k) = Σ_t K(t, k) [F(x + t, k) ± F(x − t, k)]

    Args:
        spectrum: F, as [mode, real or imaginary, x]. It is periodic along x, before 16 entries of padding.
        modes: The mode table, with a row for each k. Each k also fills the cell of −k.
        values, groups, fields, signs: K, as in `KernelTable`. The sign is − for a kernel that is odd along x.
    """
    step, stride, planes, taps = lanes(a), spectrum.shape[2], a.shape[2], groups[:, 1].max()
    length, row_size, odd_pairs = stride - 16, a.shape[1] * planes, 2 * taps * step
    raw = np.zeros(2 * odd_pairs + step, a.dtype)
    pairs = raw[-np.int64(raw.ctypes.data) % (step * a.itemsize) // a.itemsize :]
    any_even, any_odd = groups[0, 2] == 0, groups[-1, 2] == 1
    wrapped = np.arange(plane - taps, plane + planes + taps) % length
    for mode in range(len(modes)):
        real, kernel, negative = 2 * stride * mode, modes[mode, KERNEL], modes[mode, NEGATIVE]
        # Hardware prefetching cannot follow so many streams, so the lines of a later mode are asked for.
        later = min(mode + AHEAD, len(modes) - 1)
        for x in range(0, len(wrapped), 64 // a.itemsize):
            prefetch(spectrum, 2 * stride * later + item(wrapped, x))
            prefetch(spectrum, 2 * stride * later + item(wrapped, x) + stride)
        for lane in range(0, planes, step):
            here, mirror = modes[mode, CELL] * planes + lane, modes[mode, MIRROR] * planes + lane
            next_here, next_mirror = modes[later, CELL] * planes + lane, modes[later, MIRROR] * planes + lane
            for t in range(taps):
                up, down = real + item(wrapped, taps + lane + t), real + item(wrapped, taps + lane - t)
                for part in range(2):
                    above, below = load(spectrum, up + part * stride), load(spectrum, down + part * stride)
                    if any_even:
                        store(pairs, (2 * t + part) * step, above + below)
                    if any_odd:
                        store(pairs, (2 * t + part) * step + odd_pairs, above - below)
            store(pairs, 0, 0.5 * load(pairs, 0))  # the plane itself was added twice
            store(pairs, step, 0.5 * load(pairs, step))
            for g in range(len(groups)):
                count, source = groups[g, 1], groups[g, 2] * odd_pairs
                at = groups[g, 0] + kernel * count * GROUP
                r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = full_like(load(pairs, 0), 0)
                for t in range(count):
                    re, im = load(pairs, source + 2 * t * step), load(pairs, source + (2 * t + 1) * step)
                    k = at + t * GROUP
                    prefetch(values, k + 2 * count * GROUP)
                    r0, i0 = r0 + item(values, k) * re, i0 + item(values, k) * im
                    r1, i1 = r1 + item(values, k + 1) * re, i1 + item(values, k + 1) * im
                    r2, i2 = r2 + item(values, k + 2) * re, i2 + item(values, k + 2) * im
                    r3, i3 = r3 + item(values, k + 3) * re, i3 + item(values, k + 3) * im
                for f in range(g * GROUP, (g + 1) * GROUP):
                    row = item(fields, 2 * f)
                    if row >= 0:
                        re, im = (i0 * -1, r0) if item(fields, 2 * f + 1) else (r0, i0)
                        factor = item(signs, negative * len(groups) * GROUP + f)
                        re, im = factor * re, factor * times_i(im)
                        prefetch(a, row * row_size + next_here)
                        prefetch(a, row * row_size + next_mirror)
                        store(a, row * row_size + here, re + im)
                        store(a, row * row_size + mirror, re - im)
                    r0, r1, r2, i0, i1, i2 = r1, r2, r3, i1, i2, i3


@compiled
def apply_mixed_taps(
    spectra: tuple,
    modes: np.ndarray,
    kernels: tuple,
    plane: int,
    mixture: tuple,
    scalars: np.ndarray,
    a: np.ndarray,
) -> None:
    """Fill `a` as `apply_taps` does, for a source with several components.

    It applies the taps to each component for a few modes, and then mixes them. Only the mixtures need an
    inverse FFT.

    Args:
        spectra: The `spectrum` of each component.
        kernels: (values, groups, fields, signs), as in `KernelTable`.
        mixture: (index, factors), as `Modes.terms` gives them.
        scalars: Scratch, as [(component, bin, harmonic), (mode, sign of k), plane].
    """
    (values, groups, fields, signs), (index, factors) = kernels, mixture
    step, planes, at_once = lanes(a), a.shape[2], scalars.shape[1] // 2
    count, row_size, scalar_size = (
        len(scalars) // len(spectra),
        a.shape[1] * planes,
        scalars.shape[1] * planes,
    )
    for first in range(0, len(modes), at_once):
        some = modes[first : first + at_once].copy()
        for k in range(len(some)):
            some[k, CELL], some[k, MIRROR] = 2 * k, 2 * k + 1
        for component in range(len(spectra)):
            spectrum = spectra[component][first : first + at_once]
            apply_taps(spectrum, some, values, groups, fields, signs, plane, scalars[component * count :])
        for row in range(len(index)):
            for k in range(len(some)):
                here = row * row_size + modes[first + k, CELL] * planes
                mirror = row * row_size + modes[first + k, MIRROR] * planes
                for lane in range(0, planes, step):
                    prefetch(a, here + lane + 2 * row_size)
                    prefetch(a, mirror + lane + 2 * row_size)
                    ahead = behind = full_like(load(a, 0), 0)
                    for term in range(row * index.shape[1], (row + 1) * index.shape[1]):
                        factor = item(factors, term)
                        if factor == 0:
                            break
                        at = item(index, term) * scalar_size + 2 * k * planes + lane
                        ahead += factor * load(scalars, at)
                        behind += factor * load(scalars, at + planes)
                    store(a, here + lane, ahead)
                    store(a, mirror + lane, behind)
