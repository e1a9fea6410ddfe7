"""How far a result lies from a null hypothesis, as a χ² and its p-value. The arguments decide which test is made.

a result and mocks           The data are ranked among the mocks.
two stacks                   Their members are exchanged in every way.
odd values alone             The members of a stack, or the regions of a result, are mirrored in every way.
a covariance without mocks   χ² = dᵀ C⁻¹ d follows the χ² law; or Hotelling's, if C is the result's own.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..basis import LOCAL_LOS
from ..errors import InputError, choice, refuse_if, warn
from ..results.describe import title
from ..results.result import Result
from .arrangements import Outcome, exchanges, sign_flips, successive_correlation
from .entries import LEAST_VARIANCE, Entries, whitened
from .nulls import Null, caveats, checked_null, hypothesis, is_other_run, mocks_need, null_caveats
from .verdict import Significance, Wording

MOST_DROPPED = 1e-3  # of the length of the scaled difference
LEAST_SCATTER = {"float64": 1e-10, "float32": 1e-6}  # of the largest value
SAME_COVARIANCE = 1e-6  # of the errors' product
FEWEST_MEMBERS = 6  # whose signs can give a p below 0.05
INDEPENDENT_MEMBERS = "independent members, such as snapshots that lie far enough apart in time"


def significance(
    result: Result, null: Null = None, *, covariance: ArrayLike | None = None, parity: str = "all"
) -> Significance:
    """Test a result against a null hypothesis.

    Args:
        result: The measurement to test, or the `stack` of a run's snapshots.
        null: The `stack` of some mocks' results, among which the data are ranked; or, for a stack, that of another
            run. Or, with `covariance`, the expected values, as from `predict`. The default is zero.
        covariance: That of the whole `result.values.ravel()`, as from `gaussian_covariance`. With mocks it is
            optional, and only weighs the values. For complex values in 2D it covers all the real parts, and
            then all the imaginary ones.
        parity: "odd" or "even" tests only that part. With neither `null` nor `covariance`, "odd" tests for parity
            violation, by the signs of a stack's members or of the result's `patches`.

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
    entries = Entries(result, parity)
    matrix = None if covariance is None else entries.of_covariance(covariance)

    if null and null.stacked:
        outcome, wording = _against_samples(result, null, matrix, entries)
    elif matrix is not None:
        outcome, wording = _by_law(result, null, matrix, entries)
    elif null is None and entries.are_odd:
        outcome, wording = _of_parity(result, entries)
    else:
        raise InputError(
            "significance needs mocks or a covariance. Pass null=stack(results of mocks or surrogates), or "
            "covariance=gaussian_covariance(…). A test of parity needs neither, but parity='odd'."
        )

    tested = f"the {title(result.settings)}"
    if parity != "all":
        tested = f"the parity-{parity} part of {tested}"
    notes = (*wording.notes, *caveats(result, entries.are_odd))
    return Significance(*outcome, tested, wording._replace(notes=notes))


def _against_samples(
    result: Result, null: Result, covariance: np.ndarray | None, entries: Entries
) -> tuple[Outcome, Wording]:
    """Rank a result among mocks, or exchange the members of two runs."""
    data = entries.of(result.values, "The result")
    others = entries.of(null._as_members(), "The null")
    refuse_if(
        _is_rounding(others.std(0), null),
        "The mocks do not scatter beyond rounding, so nothing can be tested against them. Do they share a seed? "
        "Surrogates all have the data's own 2PCF.",
    )
    if not is_other_run(result, null):
        wording = Wording(
            "by rank", hypothesis(null), mocks_need(null), null_caveats(result, null, entries.are_odd)
        )
        return exchanges(data[None], others, covariance), wording

    members = entries.of(result._as_members(), "The result")
    _check_independent(members, others)
    wording = Wording(
        "by permutation",
        f"the {len(members)} and the {len(others)} members of the two stacks are drawn alike",
        INDEPENDENT_MEMBERS,
        ("Runs with one mean can differ in their scatter alone, which gives a small p too.",),
    )
    return exchanges(members, others, covariance), wording


def _of_parity(result: Result, entries: Entries) -> tuple[Outcome, Wording]:
    """Test whether the odd values of the members, or of the regions, agree in their signs."""
    count = result.stacked or result.patches or 0
    refuse_if(
        result.derived in ("sum", "difference"),
        f"A test of parity by signs is not implemented for a {result.derived} of results. Test each of them.",
    )
    refuse_if(
        count < FEWEST_MEMBERS,
        f"Without mocks or a covariance, a test of parity needs at least {FEWEST_MEMBERS} regions or stacked "
        f"results, but this one has {count}. Measure with patches=27 (--patches 27), or stack more snapshots.",
    )
    refuse_if(
        result.line_of_sight in LOCAL_LOS,
        f"A test of parity by signs is not implemented for line_of_sight={result.line_of_sight!r}, which gives odd "
        "multipoles to mirror-symmetric data too.",
    )
    refuse_if(
        result.spins and result.patches,
        "A test of parity by the signs of patches is not calibrated for vectors or spin: long waves give "
        "neighbouring regions one handedness by chance. Test the stack of six or more independent snapshots.",
    )
    members = entries.of(result._as_members(), "The result")
    refuse_if(
        _is_rounding(members if result.stacked else members.mean(0), result),
        "The odd values of this result are mere rounding: a symmetry of the data or of the statistic makes them zero.",
    )
    if result.stacked:
        _check_independent(members)
    kind = "members" if result.stacked else "regions"
    needs = (
        INDEPENDENT_MEMBERS
        if result.stacked
        else "independent regions, which are wider than rmax and than any domain of one handedness"
    )
    return sign_flips(members), Wording(
        "by sign flips", f"each of the {count} {kind} is as likely as its mirror image", needs
    )


def _is_rounding(array: np.ndarray, result: Result) -> bool:
    return abs(array).max() <= LEAST_SCATTER[result.dtype] * np.nanmax(abs(np.asarray(result.values)))


def _check_independent(*runs: np.ndarray) -> None:
    if correlation := successive_correlation(runs):
        warn(
            f"Successive members of a stack are correlated, by about {correlation:.1f}, so p is too small. Keep only "
            "every few snapshots, or stack the means of blocks of them."
        )


def _by_law(
    result: Result, null: Result | None, covariance: np.ndarray, entries: Entries
) -> tuple[Outcome, Wording]:
    """Find p from a law for χ². A difference that the covariance cannot account for is refused.

    For Gaussian values and their true covariance, that is the χ² law. If the covariance comes from the same n members
    as the values, χ² (n − dof) / (dof (n − 1)) follows the F law of dof and n − dof (Hotelling 1931).
    """
    from scipy.special import chdtrc, fdtrc

    difference = entries.of(result.values, "The result")
    if null is not None:
        difference = difference - entries.of(null.values, "The null")
    kept, dropped = whitened(difference, covariance)
    if np.linalg.norm(dropped) > MOST_DROPPED:
        raise InputError(
            f"The covariance is singular: its rank is {len(kept)} for {len(kept) + len(dropped)} values, and "
            "the result lies outside its range. That of a jackknife or of a few mocks cannot be inverted. Pass the "
            "stack of the mocks as null=, or use fewer values."
        )
    chi2, dof = float(kept @ kept), len(kept)
    wording = Wording(
        "from the χ² law",
        hypothesis(null),
        "Gaussian values, and their true covariance",
        null_caveats(result, null, entries.are_odd),
    )
    if not _is_own_covariance(covariance, result, entries):
        return Outcome(chi2, dof, float(chdtrc(dof, chi2))), wording

    count = len(result.deviations)
    p = float(fdtrc(dof, count - dof, chi2 * (count - dof) / (dof * (count - 1))))
    method = f"from Hotelling's law for {count} {'members' if result.stacked else 'regions'}"
    if result.stacked:
        _check_independent(entries.of(result._as_members(), "The result"))
        return Outcome(chi2, dof, p), wording._replace(
            method=method, needs=f"Gaussian and {INDEPENDENT_MEMBERS}"
        )
    better = "Test parity by parity='odd' without covariance=, and anything else against surrogates or mocks."
    warn(
        "With a result's own jackknife covariance, p is rough, and is far too small for a red or skewed field. "
        f"{better}"
    )
    needs = "Gaussian and independent regions. Those of a jackknife rarely are, so p is rough."
    return Outcome(chi2, dof, p), wording._replace(method=method, needs=needs, notes=(better,))


def _is_own_covariance(covariance: np.ndarray, result: Result, entries: Entries) -> bool:
    """Tell whether a covariance is that of the result's jackknife, or that of a stack over its number of members."""
    if not (result.patches or result.stacked):
        return False
    deviations = entries.of(np.nan_to_num(result.deviations), "The result")
    estimated = deviations.T @ deviations / (result.stacked or 1)
    errors = np.sqrt(np.diag(estimated))
    return bool(
        (
            abs(covariance - estimated)
            <= SAME_COVARIANCE * np.outer(errors, errors) + LEAST_VARIANCE * errors.max() ** 2
        ).all()
    )
