"""The null hypothesis of a test: whether it fits the result, and what to say of it.

A null is None for zero, a result such as a prediction, or the stack of some mocks or of another run. No
statistic is computed here.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..errors import InputError, warn
from ..results.comparison import differences, first_difference, warn_of_slips
from ..results.derived import in_unit_of
from ..results.result import Result
from ..results.settings import Settings, Use
from ..results.stacking import stack
from ..runtime.tracing import is_traced

Null = Result | Sequence[Result] | None

# The transform that `mock.surrogates` records, and the hypothesis that such mocks stand for.
SURROGATES = {
    "surrogate": "a Gaussian field with the data's power spectrum",
    "surrogate(histogram)": "a Gaussian field, remapped to the data's histogram and power spectrum",
}
COMPARED_VALUES = 256  # which are enough to tell two samples apart


def checked_null(null: Null, result: Result) -> Result | None:
    """Return the null as one result with the labels of `result`, or refuse it.

    A list of mocks is stacked, and a selection of the result is applied to the null too. Mocks that were
    measured in another way give a warning.
    """
    if null is None:
        return None
    if isinstance(null, list | tuple):
        null = stack(null)
    if not isinstance(null, Result):
        raise InputError(
            f"null must be the stack of some mocks' results, or a Result such as predict gives, not "
            f"{type(null).__name__}. A matrix goes in covariance=."
        )
    if null.deviations is not None and not null.stacked:
        raise InputError(
            "This null has jackknife or propagated errors, but patches are not mocks. Pass a stack of mocks."
        )
    null = in_unit_of(result, null)
    if result.selected or result.selected_tuples:
        null = _selected_like(result, null)
    if difference := first_difference(result.settings, null.settings, Use.TEST):
        raise InputError(
            f"The result and the null differ in {difference}. Measure both with the same settings."
        )
    if max(result.order, result.increments) == 2 and surrogate_kind(null.settings):
        raise InputError("Surrogates have the data's own 2PCF, so order 2 cannot be tested against them.")

    warn_of_slips(result.settings, null.settings, "the data and the null")
    if null.stacked:
        _check_not_among(result, null)
        if result.nesting > null.nesting:
            warn(
                "The result is a stack of stacks, whose members scatter less than those of the null. That alone can "
                "give a small p, so stack both alike."
            )
        for name, of_data, of_mocks in differences(result.settings, null.settings, Use.MOCKS):
            warn(
                f"{name} is {of_data} for the data, but {of_mocks} for the mocks. Unless they are measured "
                "alike, that alone can give a small p."
            )
    return null


def is_other_run(result: Result, null: Result) -> bool:
    """Tell whether both are stacks of like members. Beside a stack of stacks, a plain one is a single sample."""
    return bool(result.stacked and null.stacked and result.nesting >= null.nesting)


def _check_not_among(result: Result, null: Result) -> None:
    if is_traced(result.values) or result.values.ndim != 2:
        return
    samples = result._as_members() if is_other_run(result, null) else np.asarray(result.values)[None]
    step = 1 + result.values.size // COMPARED_VALUES
    mocks = null._as_members().reshape(null.stacked, -1)[:, ::step]
    gaps = np.array([np.nan_to_num(abs(mocks - sample.ravel()[::step])).max(1) for sample in samples])
    if gaps.min() < 1e-9 * gaps.max():
        subject = "A member of the stack" if len(samples) > 1 else "The result"
        warn(
            f"{subject} under test is one of the mocks in the null, which raises p. Leave it out of the stack."
        )


def _selected_like(result: Result, null: Result) -> Result:
    """Select the rows and bin tuples of `result` from the null. If that fails, comparing their settings says why."""
    ends = result.settings.statistic().bins.coordinates()
    parity = "odd" if result.odd_only else result.parity
    wanted = set(map(tuple, result.bin_tuples.tolist()))
    with suppress(InputError):
        null = null.select(
            result.settings.labels, rmin=ends["r_min"][0], rmax=ends["r_max"][-1], parity=parity
        )
        if result.selected_tuples:
            null = null.select(bin_tuples=[tuple(bins) in wanted for bins in null.bin_tuples.tolist()])
    return null


def surrogate_kind(settings: Settings) -> str | None:
    """Return the transform that made these data surrogates, or None if they are none."""
    return next((step for steps in settings.transforms for step in steps if step in SURROGATES), None)


def hypothesis(null: Result | None) -> str:
    """Say in words which hypothesis this null stands for."""
    if null is None:
        return "zero, with Gaussian scatter of the given covariance"
    if not null.stacked:
        mean = "the tree-level prediction" if null.engine == "theory" else "the given values"
        return f"{mean}, with Gaussian scatter of the given covariance"
    if kind := surrogate_kind(null.settings):
        return f"{SURROGATES[kind]} ({null.stacked} surrogates)"
    return f"the data are drawn like the {null.stacked} mocks"


def mocks_need(null: Result) -> str:
    """Say what must hold for a rank among these mocks to be a right p."""
    if not surrogate_kind(null.settings):
        return "independent mocks, measured exactly as the data were"
    needs = "data whose statistics, and any noise, are the same everywhere"
    if null.edge_corrected or null.periodic is not True or null.curvature:
        needs += ". With edges or on the sky, surrogates are close and not exact: read 0.05 as 0.02 to 0.08"
        needs += ", or up to 0.12 for a small cube." if null.dim > 2 else "."
    return needs


def null_caveats(result: Result, null: Result | None, only_odd: bool) -> tuple[str, ...]:
    """List what a reader might conclude from a test against mocks or a covariance, and must not."""
    notes = []
    has_mocks = null is not None and bool(null.stacked)
    has_surrogates = null is not None and bool(surrogate_kind(null.settings))
    better = (
        "For that, test the odd part of a stack or of a result with patches, without a null or a covariance."
    )
    if only_odd and has_mocks and not has_surrogates:
        notes.append(
            f"Unless the mocks have the data's even correlations, a small p does not show parity violation. {better}"
        )
    elif only_odd:
        notes.append(
            "Against this Gaussian null, a small p does not show parity violation: a mirror-symmetric field that is "
            f"not Gaussian fails the test too. {better}"
        )
    if null is None and not only_odd and result.order % 2 == 0 and not result.connected:
        notes.append(
            f"Even a Gaussian field's {result.order}PCF is not zero, so a small p says nothing of Gaussianity."
        )
    if not has_mocks and result.shape and not result.continuum and not result.curvature:
        notes.append("A mesh's ragged shells can decide χ² against theory. Use continuum=True, or mocks.")
    return tuple(notes)


def caveats(result: Result, only_odd: bool) -> list[str]:
    """List what any test of these values leaves open."""
    notes = []
    if result.order > 2 and result.ell_max == 0:
        notes.append(
            "With ell_max = 0 this test looked at the monopole alone, and not at shapes. Raise ell_max (--ell-max) "
            "to see those."
        )
    if only_odd and result.dim == 3 and result.spins:
        notes.append(
            "That part is odd for polar vectors, such as a velocity. With an odd number of axial vertices, such as a "
            "magnetic field or a vorticity, it is the even part that a mirror flips."
        )
    return notes
