"""What the figures show: the numbers in their artists, and their labels."""

import numpy as np
import pytest
from helpers import noise, points, refused
from matplotlib import pyplot

import sarafft as sf
from sarafft.cli import main

EDGES = [2, 4, 6, 8, 10]


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def measure(order, seed=0, edges=EDGES, **options):
    return sf.npcf(points(300, (20, 20, 20), seed), order, edges, 1, **{"patches": 4} | options)


def drawn(axes, k=0):
    return axes.containers[k][0].get_ydata().astype(float)


@pytest.mark.parametrize(
    ("order", "kind"), [(2, None), (3, None), (4, None), (4, "map"), (5, None), (3, "significance")]
)
def test_every_axis_is_named_and_nothing_overlaps(order, kind):
    figure = measure(order, parity="all").plot(kind=kind)
    figure.canvas.draw()
    bars = [bar for axes in figure.axes for bar in axes.child_axes]
    assert all(axes.get_ylabel() for axes in (*figure.axes, *bars)) and figure.axes[-1].get_xlabel()
    assert any(axes.containers for axes in figure.axes) and "Catalog" in figure.get_suptitle()
    boxes = [axes.get_tightbbox().padded(-1) for axes in figure.axes]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_index_shows_every_tuple_with_its_radii():
    result = measure(4, parity="all")
    strip, *panels = result.plot().axes
    radii = result.radii[result.bin_tuples]
    assert np.array_equal([line.get_ydata() for line in strip.lines], radii.T)
    assert np.allclose(drawn(panels[-1]), result.values[-1].imag * radii.prod(1))
    assert "Im" in panels[-1].get_title("right") and "r₁ r₂ r₃ ζ" in panels[0].get_ylabel()
    assert np.allclose(drawn(result.plot((0, 0, 0), power=0).axes[1]), result.values[0].real)
    over_errors = result.plot((0, 0, 0), kind="significance").axes[1]
    assert np.allclose(drawn(over_errors), result.values[0].real / result.errors[0])


def test_a_map_holds_the_peak_or_the_chosen_side():
    result = measure(4, edges=np.arange(2, 11), patches=None)
    shown = [axes.collections[0].get_array() for axes in result.plot(kind="map").axes]
    assert max(abs(own).max() for own in shown) == pytest.approx(abs(result.values).max())
    (axes,) = result.plot((0, 1, 1), later_bins=0).axes
    assert np.allclose(
        axes.collections[0].get_array().filled(np.nan).T, result.matrix((0, 1, 1))[..., 0], equal_nan=True
    )
    assert axes.get_xlim() == (3, 10)


def test_one_pair_of_radii_is_drawn_against_ell():
    result = sf.npcf(noise((12, 12, 12)), 3, sf.Shells([2, 4]), 5)
    (axes,) = result.plot().axes
    assert axes.get_xlabel() == "ℓ" and np.array_equal(drawn(axes), result.values[:, 0])


def test_results_are_overlaid_with_residuals_or_drawn_into_axes():
    a, b = measure(2), measure(2, 1)
    main_axes, below = a.plot(compare={"other": b}, label="this").axes
    assert np.array_equal(drawn(main_axes, 1), b.values[0]) and np.allclose(drawn(below), (a - b).values[0])
    assert [text.get_text() for text in main_axes.get_legend().get_texts()] == ["this", "other"]
    assert len(a.plot(compare=measure(2, edges=[2, 5, 9])).axes) == 1
    assert len(measure(3).plot(compare=[measure(3, 1)], theta=np.linspace(0, 3, 9)).axes) == 2

    figure, axes = pyplot.subplots()
    assert a.plot(ax=axes, label="a") is b.plot(ax=axes, label="b") is figure and not figure.get_suptitle()
    assert axes.get_legend_handles_labels()[1] == ["a", "b"]
    refused("order", a.plot, compare=measure(3))
    refused("bins", measure(3).plot, compare=measure(3, edges=[1, 4, 6, 8, 10]))
    refused("overlaid", measure(3).plot, kind="map", compare=measure(3))
    refused("error bars", measure(2, patches=None).plot, kind="significance")


def test_scales_and_units_suit_the_sizes():
    import astropy.units as u

    values = sf.mock.gaussian_field((256, 256), slope=-1).values
    (axes,) = sf.npcf(sf.Field(values, 0.03 * u.deg), 2, 8, rmax=0.014, spacing="log").plot().axes
    assert axes.get_xlabel() == "r [arcsec]" and axes.get_xscale() == "log" and "log" in axes.get_yscale()
    assert 20 < axes.containers[0][0].get_xdata()[-1] < 50.4


def test_a_field_shows_its_plane_and_its_mask():
    values, mask = noise((6, 5, 4)), noise((6, 5, 4), 1) < 1
    axes, bar = sf.Field(values, (3, 2.5, 2), mask=mask).plot("y", 1).axes
    image = axes.images[0].get_array().T
    assert np.array_equal(image.data, values[:, 1]) and np.array_equal(image.mask, ~mask[:, 1])
    assert axes.get_ylabel().startswith("z") and axes.get_xlim() == (0, 3) and bar.get_ylabel()
    magnitude = sf.VectorField([values] * 3).plot().axes[0].images[0].get_array().T
    assert np.allclose(magnitude, 3**0.5 * abs(values[..., 2]))


def test_the_shell_stacks_and_overlays(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed in range(2):
        measure(3, seed).save(f"{seed}.h5")
    measure(3).save("table.csv")
    assert main(["stack", "0.h5", "1.h5", "-o", "mean.h5"]) == 0
    assert np.allclose(sf.load("mean.h5").values, (measure(3).values + measure(3, 1).values) / 2)
    assert main(["plot", "0.h5", "mean.h5", "--kind", "multipoles", "--power", "1"]) == 0
    assert (tmp_path / "0.png").exists()
    for command, cause in {
        "plot table.csv": "CSV",
        "stack 0.h5 1.h5 -o 1.h5": "input",
        "stack 0.h5 0.h5 -o x.h5": "twice",
    }.items():
        assert main(command.split()) == 2 and cause in capsys.readouterr().err
