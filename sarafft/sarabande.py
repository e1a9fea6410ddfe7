"""sarabande 1.1.2's interface over `npcf`, so that `from sarafft import sarabande` runs existing scripts.

Arguments, array shapes and normalisation are sarabande's. docs/moving.md lists the faults that are corrected.
"""

from __future__ import annotations

import numpy as np

from .basis.harmonics import Harmonics
from .coefficients.mesh.kernels import BinKernels
from .errors import InputError, choice, integer
from .inputs.bins import Edges, spaced_edges
from .inputs.field import Field
from .measure import npcf
from .results.result import Result
from .runtime.tracing import Array

__all__ = ["calc_zeta", "measure"]


class _Refusal(InputError, AssertionError):
    """sarabande raises AssertionError, which scripts may catch."""


class measure:
    """The settings of a measurement. `calc_zeta` adds `zeta`, and `zeta_disconnected` for the full 4PCF.

    Example:
        >>> from sarafft import sarabande
        >>> values = sf.mock.gaussian_field(16).values
        >>> run = sarabande.measure(nPCF=3, density_field_data=values, ell_max=1, nbins=3)
        >>> sarabande.calc_zeta(run)
        >>> run.zeta.shape
        (2, 3, 3)
    """

    boundsandnumber: np.ndarray
    zeta: np.ndarray
    zeta_disconnected: np.ndarray

    def __init__(
        self,
        nPCF: int = 4,
        projected: bool = False,
        m_max: int | None = None,
        density_field_data: np.ndarray | None = None,
        save_dir: str | None = None,
        save_name: str | None = None,
        ell_max: int | None = None,
        nbins: int | None = None,
        bin_spacing: str = "LIN",
        bin_min: float = 1,
        physical_boxsize: float | None = None,
        rmin: float | None = None,
        rmax: float | None = None,
        normalize: bool = True,
        particles_on_grid: bool = False,
    ) -> None:
        try:
            self.nPCF, self.nbins = choice("nPCF", nPCF, (3, 4)), integer("nbins", nbins, 1)
            self.projected = choice("projected", projected, (True, False))
            self.normalize = choice("normalize", normalize, (True, False))
            integer(*(("m_max", m_max) if projected else ("ell_max", ell_max)), 0)
            spacing = choice("bin_spacing", bin_spacing, ("LIN", "LOG", "INV")).lower()
            values: Array = density_field_data
            shape = np.shape(values)
            if len(shape) != 3 - projected or len(set(shape)) != 1:
                raise InputError(
                    f"density_field_data must be a {'square' if projected else 'cube'}, but its shape is {shape}."
                )
            if (ell_max if projected else m_max) is not None:
                raise InputError("A projected function takes m_max and a full one ell_max, not both.")
            self.ld_one_d, self.boxsize = shape[0], physical_boxsize or shape[0]
            self.bin_min, self.bin_max = bin_min, shape[0] // 2
            if (physical_boxsize, rmin, rmax) != (None, None, None):
                if not physical_boxsize or rmin is None or rmax is None:
                    raise InputError("Physical scales need all of physical_boxsize, rmin and rmax.")
                self.bin_min, self.bin_max = (r / physical_boxsize * shape[0] for r in (rmin, rmax))
            self.bin_edges = spaced_edges(self.bin_min, self.bin_max, self.nbins, spacing)
        except InputError as error:
            raise _Refusal(str(error)) from None
        self.m_max, self.ell_max, self.density_field_data = m_max, ell_max, values
        self.save_dir, self.save_name, self.N_gal, self.nbar = save_dir, save_name, None, None
        if normalize:
            background = 0 if particles_on_grid else np.prod(shape)  # an overdensity lacks its mean of 1
            self.N_gal = np.sum(values, dtype=float) + background
            self.nbar = self.N_gal / self.boxsize ** len(shape)


def calc_zeta(
    measure_obj: measure,
    verbose_flag: bool = True,
    skip_prepare: bool = False,
    parallelized: bool = True,
    checking_install: bool = False,
    calc_bin_overlaps: bool = False,
    calc_odd_modes: bool = False,
    calc_disconnected: bool = False,
    store_in_memory: bool = False,
    max_workers: int = 1,
) -> None:
    """Measure, and store the arrays in `measure_obj`. The flags about files and workers have no effect."""
    job, field = measure_obj, Field(measure_obj.density_field_data, periodic=True)
    if field.mask is not None:
        raise _Refusal("density_field_data has NaN cells. To mask them, use sarafft.npcf.")
    full_4pcf, top = job.nPCF == 4 and not job.projected, (job.m_max if job.projected else job.ell_max) or 0
    result = npcf(
        field,
        job.nPCF,
        job.bin_edges,
        top,
        parity="all" if job.projected or (full_4pcf and calc_odd_modes) else "even",
        normalize=False,
        equal_bins=bool(calc_bin_overlaps),
        connected=bool(full_4pcf and calc_disconnected),
        progress=None if verbose_flag else False,
    )
    kernels = BinKernels(Edges.parse(job.bin_edges), Harmonics(field.ndim, 0), field.cell_size, field.shape)
    counts, norm = kernels.cell_counts(), np.ones(())
    job.boundsandnumber = np.stack([job.bin_edges, np.append(counts, 0)])
    if job.N_gal is not None:
        norm = norm * job.N_gal
        for _ in range(job.nPCF - 1):
            norm = np.multiply.outer(norm, counts * job.N_gal / np.prod(field.shape))
    disconnected = result.disconnected if result.connected else 0 * result.values
    # Its zeta is the whole 4PCF, even beside zeta_disconnected.
    job.zeta = _arranged(result, result.values + disconnected) / norm
    if full_4pcf:
        job.zeta_disconnected = _arranged(result, disconnected) / norm


def _arranged(result: Result, values: np.ndarray) -> np.ndarray:
    """Arrange values as sarabande does: dense over labels and bins, and zero where not measured. In 2D, a
    negative m counts from the end.
    """
    top, sides, labels = result.ell_max, result.order - 1, result.settings.basis.multiplets
    if result.dim == 3:
        leading = [top + 1] * len(labels[0])
    else:
        leading = [top + 1] if sides == 2 else [2 * top] * 2
    zeta = np.zeros((*leading, *[len(result.radii)] * sides), complex)
    if result.dim == 2 and sides == 3:
        labels = labels + [tuple(-m for m in label) for label in labels]
        labels = [label for label in labels if top not in label[:2]]  # no room: its conjugate is there
    for label in labels:
        zeta[label[: len(leading)]] = np.nan_to_num(result._dense(values, label))
    return zeta * (2 * np.pi) ** (sides / 2) if result.dim == 2 else zeta
