"""The time and memory of a gradient beside those of the value, under jit on the jax engine."""

import numpy as np
from common import header, isolated, row, timed

import sarafft as sf


def run(order, side, gradient):
    import jax

    jax.config.update("jax_enable_x64", True)
    values = sf.mock.lognormal_field(side).overdensity().values

    def loss(values):
        return (
            sf.npcf(values, order, np.linspace(1, side / 3, 6), 2 * (order > 2), engine="jax").values ** 2
        ).sum()

    function = jax.jit(jax.grad(loss) if gradient else loss)
    return timed(lambda: function(values).block_until_ready(), repeats=2)


if __name__ == "__main__":
    header(
        "Order", "Mesh", "Value (s)", "Gradient (s)", "ratio", "Peak of value (GB)", "of gradient", "ratio"
    )
    for order, side in ((2, 128), (3, 128), (4, 64)):
        (value, low), (gradient, high) = (isolated(run, order, side, gradient) for gradient in (False, True))
        row(order, f"{side}³", value, gradient, gradient / value, low / 1e9, high / 1e9, high / low)
