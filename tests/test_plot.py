"""What the figures show: the numbers in their artists, and their labels."""

import re

import matplotlib
import numpy as np
import pytest
from astropy.io import fits
from helpers import ROOT, noise, points, refused, warning
from matplotlib import pyplot
from matplotlib.figure import Figure

import sarafft as sf
from sarafft.cli import main
from sarafft.inputs.skymap import healpix
from sarafft.plot.typeset import typeset

EDGES = [2, 4, 6, 8, 10]


def measure(order, seed=0, edges=EDGES, **options):
    return sf.npcf(points(300, (20, 20, 20), seed), order, edges, 1, **{"patches": 4} | options)


def drawn(axes, k=0):
    return axes.containers[k][0].get_ydata().astype(float)


@pytest.mark.parametrize(
    ("order", "kind"), [(2, None), (3, None), (4, None), (4, "map"), (5, None), (3, "significance")]
)
@pytest.mark.slow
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


def all_text(figure):
    return [text.get_text() for text in figure.findobj(matplotlib.text.Text)]


def some_figures():
    vector = sf.VectorField(noise((3, 8, 8, 8)))
    shear = sf.Field(noise((8, 8)) + 1j * noise((8, 8), 1), spin=2)
    return [
        measure(3).plot(),
        measure(4, parity="all").plot(compare=measure(4, 1, parity="all")),
        sf.npcf(points(99, (20, 20, 20)), 2, EDGES, line_of_sight="z", mu_bins=2).plot(),
        sf.npcf(shear, 2, [1, 2, 3], parity="all").plot(),
        sf.structure_function(vector, [1, 2, 3], p=4).plot(),
        sf.read_field(ROOT / "data" / "velocity.athdf", "vel1").subtract_mean().plot(),
    ]


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("family", ["serif", "STIXGeneral"])
def test_labels_can_be_drawn_in_a_paper_s_font(family):
    with matplotlib.rc_context({"font.family": family}):
        for figure in some_figures()[1::2]:
            figure.set_layout_engine(None)
            figure.canvas.draw()


def test_labels_are_spelt_for_latex():
    with matplotlib.rc_context({"text.usetex": True}):
        assert all(text.isascii() for figure in some_figures() for text in all_text(figure))
        assert typeset("r₁² ζ of a_1 [5%]") == r"r$_{1}^{2}$ $\zeta $ of a\_1 [5\%]"


@pytest.mark.parametrize(
    "edges, curve, scale",
    [
        (np.geomspace(1, 30, 9), lambda r: r**-1.8, "log"),
        (np.geomspace(1, 30, 9), lambda r: r**-1.8 - 0.004, "symlog"),
        (np.geomspace(1, 30, 9), lambda r: r**-0.5, "linear"),
        (np.linspace(1, 30, 16), lambda r: np.exp(-r / 4) * np.cos(r / 4), "linear"),
        (np.linspace(1, 30, 16), lambda r: r**-3.0, "log"),
    ],
)
def test_the_scale_is_linear_unless_the_values_fall_by_decades(edges, curve, scale):
    result = sf.npcf(noise((64, 64)), 2, edges, continuum=True)
    assert result.with_values(curve(result.radii)).plot().axes[0].get_yscale() == scale


def test_colour_bars_give_the_quantity_and_its_unit(tmp_path):
    header = {"BUNIT": "K", "CTYPE3": "VRAD", "CUNIT3": "km/s", "CDELT3": 2.0}
    fits.writeto(tmp_path / "cube.fits", 3 + noise((4, 6, 5)), fits.Header(header))
    with warning("length"):
        cube = sf.read_field(tmp_path / "cube.fits")
    fields = {
        "value [K]": cube,
        "summed value [K]": cube.project("z"),
        "mean velocity [km/s]": cube.project("z", moment=1),
        "mean channel": cube.project("x", moment=1),
        "overdensity": cube.project("z").overdensity(),
    }
    for label, field in fields.items():
        figure = field.plot()
        assert figure.axes[-1].get_ylabel() == label
        assert not re.search(r"PRIMARY|data units|\(\d", " ".join(all_text(figure)))


def test_residuals_say_what_was_taken_from_what():
    assert measure(2).plot(compare={"b": measure(2, 1)}, label="a").axes[1].get_ylabel() == "a\n− b"


def test_the_disconnected_part_is_overlaid(tmp_path):
    result = measure(4, connected=True)
    _, axes = result.plot((0, 0, 0), compare=result.disconnected, power=0).axes
    assert np.allclose([drawn(axes, 0), drawn(axes, 1)], [result.values[0], result.disconnected[0]])
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["connected", "disconnected"]
    result.save(tmp_path / "connected.h5")
    measure(4).save(tmp_path / "full.h5")
    assert [
        main(["plot", str(tmp_path / name), "--disconnected"]) for name in ("connected.h5", "full.h5")
    ] == [0, 2]


def test_the_figure_of_a_test_shows_its_null(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("image.npy", sf.mock.lognormal_field((24, 24)).values)
    texts, save = [], Figure.savefig

    def watched(figure, *arguments, **options):
        texts.append(all_text(figure))
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", watched)
    command = "measure image.npy --order 3 --bins 3 --ell-max 1 --surrogates 4 --plot test.png"
    assert main(command.split()) == 0
    assert "4 surrogates" in texts[-1]


@pytest.mark.parametrize("nest", [False, True])
def test_a_sky_map_has_north_at_the_top_and_east_to_the_left(nest):
    x, y, z = healpix(12 * 16**2, nest).pix2vec(np.arange(12 * 16**2)).T
    image = sf.SkyMap(y + 10 * z, mask=x < 0.99, nest=nest).plot().axes[0].images[0].get_array()
    assert image.mask[200, 400] and image[-1, 400] > 9.9
    assert image[200, 200] == pytest.approx(1, abs=0.5) and image[200, 600] == pytest.approx(-1, abs=0.5)
