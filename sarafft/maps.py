"""The harmonic coefficients themselves, around every cell."""

from __future__ import annotations

import math
import threading

import numpy as np
from numpy.typing import ArrayLike

from .basis.harmonics import Harmonics, degree_range, to_complex
from .combinations import check
from .errors import InputError
from .inputs.field import Field
from .inputs.shells import Shells
from .job import Batch, Job, Mesh
from .request import Request
from .runtime.machine import check_memory
from .runtime.progress import no_progress
from .vertices.make import make_vertices

MAPS_SHARE = 0.8  # of the memory that they take to make. The FFTs take the rest.


def coefficient_maps(field: Field | ArrayLike, bins: ArrayLike | Shells, ell_max: int) -> np.ndarray:
    """Compute the complex coefficients around every cell x, summed over the cells y in each bin.

    Args:
        field: A 2D or 3D Field, or an array.
        bins: Bin edges, a number of bins, or `Shells`.
        ell_max: The highest ℓ, or |m| in 2D.

    Returns:
        In 3D, maps[ℓ, m, b, x, y, z] = Σ f(y) Y_ℓm(y − x). In 2D, maps[m, b, x, y] = Σ f(y) e^(−imφ). A
        negative m counts from the end, as any index does, and entries with |m| > ℓ are zero.

    Example:
        >>> sf.coefficient_maps(sf.mock.gaussian_field((32, 32)), [1, 3, 5], ell_max=2).shape
        (5, 2, 32, 32)
    """
    from .coefficients.mesh.native_block import CellBatch, NativeBlock
    from .coefficients.mesh.plan import MeshPlan

    request = Request(field, 3, bins, ell_max, normalize=False, equal_bins=True, engine="native")
    shape = _checked_shape(request)
    side = make_vertices(request).members[1].data
    assert isinstance(side, Mesh)
    everywhere = np.zeros(side.shape, bool)  # of a mesh that may have been padded
    everywhere[tuple(map(slice, shape[-len(side.shape) :]))] = True
    job = Job(Mesh(everywhere, side.cell, side.periodic), (side, side), request.statistic)
    plan = MeshPlan(job, request.execution.resources("native", "float64"))
    maps = np.zeros(shape, complex)

    def store(batch: Batch) -> None:
        assert isinstance(batch, CellBatch)
        targets = maps[(slice(None),) * (maps.ndim - len(batch.box)) + batch.box]
        a = batch.as_mesh()[tuple(map(slice, (None, *targets.shape[-len(batch.box) :])))]
        harmonics = block.parts[batch.part].harmonics
        for k, harmonic in enumerate(harmonics):
            for index, factor in _complex_shares(job.basis.harmonics, harmonic).items():
                with lock:
                    targets[index] += factor * a[k :: len(harmonics)]

    lock = threading.Lock()  # the cosine and the sine of one m may come on two threads
    for index in range(plan.blocks):
        block = plan.block(NativeBlock, index)
        list(block.map(store, plan.resources.threads, no_progress))
    return maps


def _checked_shape(request: Request) -> tuple[int, ...]:
    """Return the shape of the maps, or refuse a request that has none or whose maps do not fit."""
    field, top = request.inputs[0], request.ell_max
    if not isinstance(field, Field) or field.ndim == 4 or isinstance(request.data, tuple):
        raise InputError("coefficient_maps takes one 2D or 3D field. For a catalog, call to_field() first.")
    if field.spin:
        raise InputError("coefficient_maps is not implemented for a vector field or for spin.")
    if request.traced:
        raise InputError("coefficient_maps is not implemented under jit, vmap or grad.")
    check(request)
    if not request.statistic.symmetric:
        raise InputError("coefficient_maps takes one window for the field, not one for each side.")
    degrees = [top + 1] if field.ndim == 3 else []
    shape = (*degrees, 2 * top + 1, len(request.statistic.bins), *field.shape)
    check_memory(
        16 * math.prod(shape) / MAPS_SHARE,
        "Making these maps",
        "Use fewer bins, a lower ell_max or a smaller field.",
    )
    return shape


def _complex_shares(harmonics: Harmonics, harmonic: int) -> dict[tuple[int, ...], complex]:
    """Return what a real harmonic adds to each complex one, by its index (m,) or (ℓ, m)."""
    ell = harmonics.degree(harmonic)
    column = harmonic - degree_range(harmonics.dim, ell).start
    shares: dict[tuple[int, ...], complex]
    if harmonics.dim == 2:
        shares = {(m,): math.sqrt(2 * math.pi) * to_complex(2, -m)[0, column] for m in (ell, -ell)}
    else:
        shares = {(ell, m): to_complex(3, ell)[ell + m, column] for m in range(-ell, ell + 1)}
    return {index: share for index, share in shares.items() if share}
