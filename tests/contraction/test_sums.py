import numpy as np
import pytest
from helpers import difference, normal

from sarafft.basis import Uncoupled
from sarafft.contraction.sums import BlockSum
from sarafft.contraction.tables import tables_for
from sarafft.inputs.bins import Edges
from sarafft.job import Batch
from sarafft.statistic import Statistic
from sarafft.tracing import jax_scope


class ThreeComponents(Uncoupled):
    components = 3


@pytest.mark.parametrize("engine", ["native", "jax"])
def test_each_component_of_the_centre_meets_the_same_coefficients(engine):
    statistic = Statistic(ThreeComponents(2, 3, 1), Edges((1, 2, 3)))
    a, weights, regions = normal(2, 2, 3, 64), normal(2, 3, 64, seed=1), np.arange(64) % 2

    class Block:
        parts, scale = tables_for(statistic.basis).parts(3), 2.0

        def map(self, consume, threads, advance):
            for own, their_weights in zip(a, weights):
                apply = (lambda f, *x: f(*x, mode="dense")) if engine == "jax" else (lambda f, *x: f(*x))
                yield consume(Batch(0, own.reshape(6, 64), their_weights, regions, apply))

    with jax_scope(0):
        sums = np.asarray(BlockSum(Block(), statistic, (0, 0), 2, engine)(1))
    expected = 2 * np.einsum("nkx,nix,njx,rx->rkij", weights, a[:, 0], a[:, 1], regions == [[0], [1]])
    assert difference(sums, expected.reshape(2, 1, -1)) < 1e-13
