import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import beam, film, wave

import jtmm
from jtmm import Chi2, Layer, Parameter, PlaneWave, Stack, deg, mm, nm, plot, um

NAME = r"_a $\frac$ b"  # an error if it is read as mathematics, and hidden by a legend if it is taken for a label
STACK = film(name=NAME, chi2=Chi2(d22=1e-12))


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def texts(ax):
    """The texts on the axes, once they have been drawn."""
    ax.figure.savefig(io.BytesIO())
    return [text.get_text() for text in (*ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else ()))]


def test_a_stack_shows_its_materials_and_thicknesses():
    layers = [Layer.sheet(Chi2(d33=1e-20), 1.0), Layer(jtmm.material("N-BK7"), 1 * mm, coherent=False), Layer(1.0)]
    assert texts(plot.stack(Stack([*STACK.layers[:2], *layers])))[:4] == [
        "n = 1, half-space",
        f"{NAME}, n = 2, 100 nm, χ⁽²⁾",
        "n = 1, sheet, χ⁽²⁾",
        "N-BK7, 1 mm, incoherent",
    ]


def test_graded_layers_and_conducting_sheets_are_drawn_and_named():
    graphene = Layer.sheet(conductivity=jtmm.Graphene(0.3, 0.01))
    stack = Stack([Layer(1.0), Layer(jtmm.Graded([1.5, 2.5, 2.0]), 100 * nm), graphene, Layer(1.5)])
    ax = plot.stack(stack)
    assert texts(ax)[1:3] == ["Graded(1.5, 2.5, 2), 100 nm", "n = 1, sheet, conductivity Graphene(0.3, 0.01, 300)"]
    assert len(ax.images) == 1
    z, n = plot.index_profile(stack, 600 * nm).lines[0].get_data()
    assert np.allclose(np.interp([-1, 25, 75, 101], z, n), [1, 2, 2.25, 1.5])
    assert n[z > 0].min() == 1.5


def test_a_dipoles_dissipation_budget_and_back_focal_plane():
    def light(gap=100 * nm, wavelength=600 * nm):
        return jtmm.emit(Stack([Layer(1.5), Layer(1.0, gap), Layer(0.1 + 4j)]), jtmm.Dipole(wavelength, 20 * nm))

    beta, gaps = np.linspace(0.05, 2, 30), np.array([60, 200]) * nm
    assert np.allclose(plot.dissipation(light(), beta).lines[0].get_ydata()[:20], light().dissipation(beta)[:20])
    assert plot.dissipation(light(wavelength=np.array([5e-7, 6e-7])), beta).collections[0].get_array().shape == (2, 30)
    ax = plot.budget(gaps, light(gaps), {NAME: 1.5, "lost": np.inf})
    assert texts(ax) == [NAME, "lost", "out-coupled"]
    assert np.isclose(ax.collections[-1].get_paths()[0].vertices[:, 1].max(), 100)
    image = plot.far_field(light(), "reflected", aperture=0.9).collections[0].get_array()
    collected = light().detected("reflected", aperture=0.9)
    assert np.isclose(np.nansum(image) * (1.8 / (len(image) - 1)) ** 2, collected, rtol=1e-2)
    with pytest.raises(ValueError, match="a row of wavelengths"):
        plot.dissipation(light(gaps), beta)


def test_a_crowded_stack_keeps_the_labels_of_its_half_spaces_and_its_rare_layers():
    mirror = [Layer(2.2, 120 * nm), Layer(1.45, 180 * nm)] * 14
    ax = plot.stack(Stack([Layer(1.0), *mirror, Layer(2.1, 250 * nm, name="cavity"), *mirror, Layer(1.5)]))
    assert {"n = 1, half-space", "cavity, n = 2.1, 250 nm", "n = 1.5, half-space"} <= set(texts(ax))
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_spectrum_is_in_nanometres_and_a_scan_in_degrees():
    x = np.array([400, 500, 600])
    result = jtmm.solve(STACK, wave(x * nm))
    ax = plot.spectrum(x * nm, result)
    assert (ax.get_xlabel(), texts(ax)) == ("wavelength (nm)", ["R", "T", "A"])
    assert_allclose(ax.lines[1].get_xydata(), np.column_stack([x, result.T]))
    _, own = plt.subplots()
    assert plot.angle_scan(x / 10 * deg, {NAME: x}, label=NAME, ax=own) is own
    plot.angle_scan(x / 10 * deg, 2 * x, ax=own)
    assert_allclose(own.lines[0].get_xdata(), [40, 50, 60])
    assert (texts(own), own.get_ylabel()) == ([NAME], NAME)
    assert own.lines[0].get_color() != own.lines[1].get_color()


def test_a_polar_plot_carries_the_unit_of_its_result():
    angle = np.linspace(0, 2 * np.pi, 9)
    ax = plot.polar(angle, jtmm.shg(STACK, PlaneWave(um, polarization=(np.cos(angle), np.sin(angle)))))
    assert (ax.name, ax.get_xlabel(), texts(ax)) == ("polar", "generated power (W/m²)", ["reflected", "transmitted"])
    assert_allclose(ax.lines[0].get_ydata() / ax.lines[0].get_ydata()[0], np.cos(angle) ** 4, atol=1e-12)


def test_a_field_is_drawn_over_the_shaded_layers():
    result = jtmm.solve(STACK, wave())
    ax = plot.field(STACK, result)
    plot.field(STACK, result, np.array([0, 10]) * um, name="far", ax=ax)
    z, values = ax.lines[0].get_data()
    assert_allclose(values[-1], abs(result.t) ** 2)
    assert_allclose([z[0], z[-1], ax.patches[1].get_x(), ax.patches[1].get_width()], [-300, 400, 0, 100])
    assert_allclose(ax.lines[1].get_xdata(), [0, 10_000])
    assert texts(ax) == ["n = 1", NAME, "n = 1.5", "far"]


def test_a_field_map_marks_the_interfaces():
    x, z = np.linspace(-30, 30, 7) * um, np.linspace(-200, 300, 11) * nm
    result = jtmm.solve(STACK, beam(600 * nm, 10 * um, 0.4, "p"))
    ax = plot.field_map(STACK, result, x, z, log=True)
    assert_allclose([line.get_ydata()[0] for line in ax.lines], [0, 100])
    assert_allclose(ax.collections[0].get_array()[:, 3], result.fields(z[:, None], x).enhancement[:, 3] ** 2)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (µm)", "depth z (nm)")
    assert NAME in texts(ax)


def test_a_history_and_a_fit():
    best = jtmm.minimize(lambda x: (x - 0.3) ** 2 + 1, {"x": Parameter(0, 1)}, starts=1)
    assert_allclose(plot.history(best).lines[0].get_ydata(), best.history)
    x, noise = np.linspace(400, 700, 4) * nm, np.array([1, -1, -1, 1]) * 0.01
    found = jtmm.fit(lambda a: {NAME: a * x / um}, {NAME: x / um + noise}, {"a": Parameter(0, 2)}, sigma=0.01)
    ax = plot.fit(x, found, x_label="wavelength (nm)", y_label="R (%)")
    assert_allclose(ax.lines[1].get_xydata(), [[400, 40], [500, 50], [600, 60], [700, 70]])
    assert_allclose(ax.child_axes[0].lines[0].get_ydata(), [1, -1, -1, 1], rtol=1e-6)
    assert texts(ax) == [NAME]


def test_a_fit_keeps_repeated_scans_apart_and_its_strip_on_the_page():
    x, shape = np.array([1.0, 2, 3, 1, 2, 3]), np.array([1.0, 2, 3, 11, 12, 13])
    found = jtmm.fit(lambda a: a * shape, shape, {"a": Parameter(0, 2, 0.5)}, sigma=0.01, starts=1)
    ax = plot.fit(x, found, x_label="angle")
    assert_allclose(ax.lines[1].get_ydata(), [1, 2, 3, np.nan, 11, 12, 13], rtol=1e-6)
    texts(ax)
    assert ax.child_axes[0].xaxis.label.get_window_extent().y0 >= 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plot.stack(film(np.ones(2))), "pick one"),
        (lambda: plot.field(STACK, jtmm.solve(STACK, wave(np.array([400, 500, 600]) * nm))), "batch"),
        (lambda: plot.spectrum(np.ones(3), np.ones(4)), r"shape \(3,\)"),
        (lambda: plot.polar([0], [1], ax=plt.gca()), "not polar"),
    ],
)
def test_what_cannot_be_drawn(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_pulse_is_drawn_by_colour_and_in_time():
    result = jtmm.solve(Stack([Layer(1.0), Layer(1.0)]), wave(um, 0.0, pulse=jtmm.Pulse(100e-15, 80e6)))
    colours = plot.spectrum(np.linspace(950, 1050, 201) * nm, result)
    assert "W/m² per nm" in colours.get_ylabel()
    assert_allclose(np.trapezoid(colours.lines[1].get_ydata(), colours.lines[1].get_xdata()), 1, rtol=1e-3)
    times = plot.pulse(result, np.array([-50e-15, 0, 50e-15]), name=NAME)
    assert_allclose(times.lines[0].get_data(), [[-50, 0, 50], [0.5, 1, 0.5]], atol=1e-4)
    assert texts(times) == [NAME]


def test_a_far_field_is_an_image_that_holds_the_power_or_a_curve_for_a_line_focus():
    glass, profile = Stack([Layer(1.0), Layer(1.5)]), jtmm.Gaussian(5 * um)
    result = jtmm.solve(glass, jtmm.Beam(um, profile, angle=0.5, polarization="s"))
    mesh = plot.far_field(result, "transmitted").collections[0]
    cell = np.prod(mesh.get_coordinates()[1, 1] - mesh.get_coordinates()[0, 0])
    assert_allclose(np.nansum(mesh.get_array()) * cell, result.T, rtol=1e-3)
    result = jtmm.solve(glass, beam(um, 5 * um, 0.5, "s"))
    angle, power = plot.far_field(result, "reflected").lines[0].get_data()
    assert_allclose(np.trapezoid(power, angle * deg), result.R, rtol=1e-3)
