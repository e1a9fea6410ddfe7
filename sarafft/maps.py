"""The coefficients themselves, on every cell."""

import math
from typing import Any

import numpy as np

from .basis.harmonics import degree_range, to_complex
from .errors import InputError, format_bytes
from .estimators.choose import choose_estimator
from .inputs.arrays import is_traced
from .inputs.field import Field
from .measure import request_for


def coefficient_maps(field: Any, bins: Any, ell_max: int) -> np.ndarray:
    """The complex coefficients around every cell, summed over the cells y in each bin.

    In 3D, maps[ℓ, m, b, x, y, z] = Σ f(y) Y_ℓm(y − x). In 2D, maps[m, b, x, y] = Σ f(y) e^(−imφ).
    A negative m counts from the end, as any index does, and entries with |m| > ℓ are zero.
    """
    from .execution.mesh_plan import MeshPlan

    if is_traced(getattr(field, "_array", field)):
        raise InputError("coefficient_maps is not supported under jit, vmap or grad.")
    request = request_for(field, 3, bins, ell_max, normalize=False, equal_bins=True, engine="native")
    if not isinstance(request.data[0], Field) or request.space.dim == 4 or isinstance(field, tuple):
        raise InputError("coefficient_maps takes one 2D or 3D field. For a catalog, call to_field() first.")
    if not request.settings.symmetric:
        raise InputError("coefficient_maps takes one window for the field, not one for each side.")
    estimator = choose_estimator(request)
    job = estimator.job(estimator.vertices, request.basis)
    dim, top, resources = job.basis.dim, job.basis.ell_max, request.execution.resources("native", "float64")
    shape = (*[top + 1] * (dim == 3), 2 * top + 1, len(job.bins), *request.data[0].shape)
    if 16 * math.prod(shape) > 0.8 * resources.memory:
        raise InputError(
            f"These maps need {format_bytes(16 * math.prod(shape))} of memory, of {format_bytes(resources.memory)} "
            "available. Use fewer bins, a lower ell_max or a smaller field."
        )
    maps = np.zeros(shape, complex)

    def add(harmonic: int, box: tuple[slice, ...], values: np.ndarray) -> None:
        ell = job.basis.harmonics.degree(harmonic)
        column = harmonic - degree_range(dim, ell).start
        if dim == 2:
            factors: dict = {(m,): math.sqrt(2 * math.pi) * to_complex(2, -m)[0, column] for m in (ell, -ell)}
        else:
            factors = {(ell, m): to_complex(3, ell)[ell + m, column] for m in range(-ell, ell + 1)}
        for index, factor in factors.items():
            if factor:
                maps[(*index, slice(None), *box)] += factor * values

    plan = MeshPlan(job, resources)
    for index in range(plan.blocks):
        plan.task(index).visit_coefficients(resources.threads, add)
    return maps
