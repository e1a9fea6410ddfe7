import itertools

import numpy as np
import pytest
from helpers import difference
from scipy.stats import special_ortho_group
from sympy.physics import wigner

from sarafft.basis import basis_for, wavelets
from sarafft.basis.couplings import wigner_3j
from sarafft.basis.harmonics import Harmonics, quadrature
from sarafft.basis.products import six_j_table

BASES = [
    basis_for(d, n, 2, "all" if d < 4 else "even") for d in (2, 3, 4) for n in range(3, 7) if (d, n) != (4, 6)
]


def test_symbols_match_sympy():
    for l1, l2, l3, m1, m2 in [(1, 1, 1, 1, 0), (4, 3, 2, -2, 1), (10, 10, 10, 3, -7), (20, 20, 20, 3, -5)]:
        expected = float(wigner.wigner_3j(l1, l2, l3, m1, m2, -m1 - m2))
        assert wigner_3j(l1, l2, l3)[l1 + m1, l2 + m2, l3 - m1 - m2] == pytest.approx(expected, 1e-13)
    table = six_j_table(8)
    for labels in [(1, 1, 1, 1, 1, 1), (3, 4, 5, 2, 3, 4), (8, 8, 8, 8, 8, 12)]:
        assert table[labels] == pytest.approx(float(wigner.wigner_6j(*labels)), 1e-11)


@pytest.mark.parametrize(("dim", "ell_max"), [(2, 20), (3, 20), (4, 6)])
def test_harmonics_are_orthonormal_and_have_their_parities(dim, ell_max):
    harmonics, (direction, weights) = (
        Harmonics(dim, ell_max, 0 if dim == 3 else 2),
        quadrature(dim, 2 * ell_max),
    )
    values = np.array([harmonics.evaluate(h, direction) for h in range(len(harmonics))])
    assert difference(values * weights @ values.T, np.eye(len(values))) < 1e-12
    for h, axis in itertools.product(range(0, len(harmonics), 3), range(dim)):
        mirrored = harmonics.evaluate(h, [-u if k == axis else u for k, u in enumerate(direction)])
        assert difference(mirrored, values[h] * (-1) ** harmonics.is_odd(h)[axis]) < 1e-12


@pytest.mark.parametrize("basis", BASES, ids=str)
def test_basis_is_orthonormal_and_invariant_under_rotations(basis):
    # The harmonics are orthonormal, so the functions' overlaps are those of their tensors.
    for _, group in itertools.groupby(sorted(basis.multiplets, key=basis.side_labels), basis.side_labels):
        tensors = np.array([basis.tensor(label).ravel() for label in group])
        assert difference(tensors @ tensors.conj().T, np.eye(len(tensors))) < 1e-12
    sides = np.random.default_rng(0).normal(size=(basis.order - 1, 3, basis.dim))
    sides /= np.linalg.norm(sides, axis=2, keepdims=True)
    turned, labels = sides @ special_ortho_group.rvs(basis.dim, random_state=1), basis.multiplets
    before, after = (
        [basis.evaluate(x, u) for x in labels[:: 1 + len(labels) // 40]] for u in (sides, turned)
    )
    assert difference(after, before) < 1e-12


@pytest.mark.parametrize(("order", "axis"), [(3, None), (3, "y"), (4, None), (5, None), (6, None)])
def test_coupling_matrix_multiplies_functions(order, axis):
    """A product of two functions of degree 1 lies within degree 2, so its expansion is exact."""
    basis, random = basis_for(3, order, 2, "all", axis), np.random.default_rng(order)
    low = np.array([max(basis.side_labels(label)) <= 1 for label in basis.multiplets])
    zeta, window = random.normal(size=(2, len(low))) * low
    product = basis.product_matrices(window[:, None])[0] @ zeta
    sides = random.normal(size=(order - 1, 3, 3))
    sides /= np.linalg.norm(sides, axis=2, keepdims=True)
    functions = np.array(
        [basis.evaluate(label, sides) * 1j ** basis.is_imaginary(label) for label in basis.multiplets]
    )
    assert difference(product @ functions, (zeta @ functions) * (window @ functions)) < 1e-12


@pytest.mark.parametrize("name", ["haar", "db2", "db3"])
def test_overlap_filters_give_the_integral_of_three_scaling_functions(name):
    phi, filters = wavelets.scaling_function(name).T.ravel(), wavelets.overlap_filters(name)
    for i, j in itertools.product(range(filters.shape[1]), repeat=2):
        shifted = [np.pad(phi, (k * wavelets.SAMPLES, 0))[: len(phi)] for k in (0, i, j)]
        taps = [np.pad(filters[:, ::-1], ((0, 0), (k, 0)))[:, : filters.shape[1]] for k in (0, i, j)]
        assert np.prod(taps, 0).sum() == pytest.approx(np.prod(shifted, 0).sum() / wavelets.SAMPLES, abs=1e-4)
