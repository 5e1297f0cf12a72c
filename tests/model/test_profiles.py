"""Profiles against numerical Fourier integrals of their definitions."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfc, eval_hermite

from jtmm import Beam, Gaussian, HermiteGaussian, Sampled, SamplingError, Tukey, um

spectrum = jax.jit(lambda profile, k: profile._spectrum(k))
ranges = jax.jit(lambda profile, tail: (profile._band(tail), profile._reach(tail)))
EVEN = np.linspace(-8, 8, 81)
K = np.linspace(-12, 12, 49)


def integral(function, edges, k):
    """∫ f exp(−ikx) dx/2π by Gauss–Legendre quadrature between each pair of edges."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (1 + nodes)).ravel()
    return np.exp(-1j * np.outer(k, x)) @ (function(x) * (half * weights).ravel()) / (2 * np.pi)


def chirped(x):
    return np.exp(-(1 - 0.3j) * x**2 + 2j * x)


@pytest.mark.parametrize("order", [0, 1, 2, 3, 40])
def test_hermite_spectrum(order):
    def field(x):
        return eval_hermite(order, np.sqrt(2) * x / 1.3) * np.exp(-((x / 1.3) ** 2))

    peak = abs(field(np.linspace(0, 10, 200_001))).max()
    want = integral(field, np.linspace(-16, 16, 33), K) / peak
    assert_allclose(spectrum(HermiteGaussian(1.3, order), K), want, atol=1e-8)


def test_a_high_order_neither_overflows_nor_underflows():
    u = np.linspace(0, 72, 49)
    got = np.asarray(spectrum(HermiteGaussian(np.sqrt(2), 2000), u))
    exact = [mpmath.hermite(2000, t) * mpmath.exp(-(t**2) / 2) / mpmath.hermite(2000, 0) for t in map(mpmath.mpf, u)]
    assert_allclose(got / got[0], np.array(exact, float), rtol=1e-8)
    lobe = spectrum(HermiteGaussian(np.sqrt(2), 2000), np.linspace(63, 63.1, 49))
    assert_allclose(abs(lobe).max(), 1 / np.sqrt(2 * np.pi), rtol=1e-4)
    assert not np.any(spectrum(HermiteGaussian(1.0, 2000), np.geomspace(1e3, 1e12, 49)))


@pytest.mark.parametrize("taper", [0, 1e-3, 0.5, 1])
def test_tukey_spectrum(taper):
    def field(x):
        return np.sin(np.pi / 2 * np.minimum((1 - abs(x)) / taper, 1)) ** 2 if taper else np.ones_like(x)

    k = K * np.pi / 2  # holds the removable singularities
    want = integral(field, np.unique([-1, taper - 1, 1 - taper, 1]), k)
    assert_allclose(spectrum(Tukey(2.0, taper), k), want, atol=1e-14)


@pytest.mark.parametrize("make", [lambda t: Tukey(4 * t, t), lambda t: HermiteGaussian(t, 3)])
def test_first_and_second_derivatives(make):
    def value(t):
        f = make(t)._spectrum(np.pi * np.array([0, 1, 2, -2, 2 + 1e-9, 0.37]))
        return (f.real + f.imag).sum()

    both = jax.jit(jax.jacfwd(lambda t: (value(t), jax.value_and_grad(value)(t))))
    plain = jax.jit(value)
    low, middle, high = (plain(0.5 + step) for step in (-1e-4, 0, 1e-4))
    forward, (_, second) = both(0.5)
    assert_allclose(forward, (high - low) / 2e-4, rtol=1e-5)
    assert_allclose(second, (high - 2 * middle + low) / 1e-8, rtol=1e-5)


@pytest.mark.parametrize("order", [0, 1, 7, 300])
@pytest.mark.parametrize("tail", [1e-8, 1e-22])
def test_hermite_ranges_are_safe_and_tight(order, tail):
    profile = HermiteGaussian(2.0, order)
    (_, band), (_, reach) = ranges(profile, tail)
    k = np.linspace(0, 2 * band, 20_001)
    power = abs(np.asarray(spectrum(profile, k))) ** 2
    assert power[k > band].sum() < tail * power.sum() < power[k > 0.85 * band].sum()
    assert_allclose(reach, 2 * band)  # the field has its spectrum's shape, with x = k w²/2


def test_gaussian_reach():
    _, (low, high) = ranges(Gaussian(3.0), 1e-8)
    assert low == -high
    assert 1e-10 < erfc(np.sqrt(2) * high / 3) < 1e-8


@pytest.mark.parametrize(("taper", "tail"), [(0, 1e-3), (0.02, 1e-8), (0.5, 1e-8), (2 / 3, 1e-12), (1, 1e-14)])
def test_tukey_band_is_safe_and_tight(taper, tail):
    (_, band), reach = ranges(Tukey(2.0, taper), tail)
    k = np.linspace(0, 20 * band, 20_001)
    power = abs(np.asarray(spectrum(Tukey(2.0, taper), k))) ** 2 * k[1]
    total = (1 - 5 * taper / 8) / (2 * np.pi)
    assert power[k > band].sum() < tail * total < power[k > 0.6 * band].sum()
    assert reach == (-1, 1)


@pytest.mark.parametrize("direction", [1, -1])
def test_even_samples_are_spectrally_accurate_at_any_scale_and_place(direction):
    x = EVEN[::direction]
    want = integral(chirped, np.linspace(-8, 8, 17), K) * np.exp(-100j * K) * 1j
    got = spectrum(Sampled((x + 100) * um, 1e-200j * chirped(x)), K / um) / um
    assert_allclose(got / abs(got).max(), want / abs(want).max(), atol=1e-11)
    assert_allclose(abs(got).max(), abs(want).max(), rtol=1e-4)


def test_there_is_no_replica_beyond_nyquist():
    assert not np.any(spectrum(Sampled(EVEN, chirped(EVEN)), np.linspace(1.001, 4000, 49) * np.pi / 0.2))


def test_the_peak_may_lie_between_samples():
    assert_allclose(spectrum(Sampled(EVEN, np.exp(-((EVEN - 0.1) ** 2) / 4)), 0 * K), 1 / np.sqrt(np.pi), rtol=1e-4)


def test_uneven_samples_converge_at_fourth_order():
    def field(x):
        return np.exp(1j * x) * np.cos(np.pi * x / 4) ** 8 * (abs(x) < 2)

    jittered = EVEN + np.random.default_rng(0).uniform(-0.08, 0.08, 81)
    want = integral(field, np.linspace(-2, 2, 5), K)
    errors = [abs(spectrum(Sampled(x, field(x)), K) - want).max() for x in (jittered, jittered / 4)]
    assert errors[1] < min(errors[0] / 4**3.5, 1e-5)


def test_crowded_samples_resolve_a_narrow_beam():
    x = np.sinh(EVEN * 0.7) / 2
    assert_allclose(spectrum(Sampled(x, chirped(x)), K), integral(chirped, np.linspace(-8, 8, 17), K), atol=3e-4)


def test_sampled_ranges_follow_the_data():
    band, reach = ranges(Sampled(EVEN + 50, np.exp(-((EVEN - 1) ** 2) + 4j * EVEN)), 1e-8)
    assert_allclose(band, (4 - 5.73, 4 + 5.73), atol=0.4)  # erfc(5.73/√2) = 1e-8
    assert_allclose(reach, (51 - 5.73 / 2, 51 + 5.73 / 2), atol=0.05)
    lobes = np.exp(-4 * (EVEN - 5) ** 2) + 0.01 * np.exp(-4 * (EVEN + 5) ** 2)
    assert_allclose(ranges(Sampled(EVEN, lobes), 1e-8)[1], (-6, 6.45), atol=0.1)
    noise = np.random.default_rng(0).normal(size=81)
    assert_allclose(ranges(Sampled(EVEN, noise), 1e-8)[0], (-np.pi / 0.2, np.pi / 0.2))


def test_sampled_gradients_and_hidden_faults():
    @jax.jit
    @jax.value_and_grad
    def measure(data):
        return Sampled(data[0], data[1] + 1j * data[2])._spectrum(K).real @ np.cos(K + 1)

    rng = np.random.default_rng(1)
    for x in (EVEN, EVEN + 0.05 * np.sin(7 * EVEN)):
        data, change = np.stack([x, chirped(x).real, chirped(x).imag]), rng.normal(size=(3, 81))
        slope = (measure(data + 1e-7 * change)[0] - measure(data - 1e-7 * change)[0]) / 2e-7
        assert_allclose((measure(data)[1] * change).sum(), slope, rtol=1e-5)
    for x, field, _ in FAULTS:
        value, gradient = measure(np.stack([x, field, field]))
        assert np.isnan(value)
        assert np.isnan(gradient).all()


FAULTS = [
    (np.roll(EVEN, 5), np.ones(81), "out of order at -8; sort"),
    (np.maximum(EVEN, -7.7), np.ones(81), "repeats -7.7"),
    (np.where(EVEN > 7, np.inf, EVEN), np.ones(81), "x holds inf"),
    (EVEN, np.where(EVEN > 7, np.nan, 1), "field holds .*nan"),
    (EVEN, np.zeros(81), "all zeros"),
    (np.append(EVEN[:-1], 1e5), np.exp(-(EVEN**2)), "too uneven"),
]


@pytest.mark.parametrize(("x", "field", "message"), FAULTS)
def test_samples_that_cannot_be_used_are_refused(x, field, message):
    with pytest.raises(SamplingError, match=message):
        Sampled(x, field)
    with pytest.raises(SamplingError, match=message):
        jax.jit(lambda: Sampled(np.stack([EVEN, x]), np.stack([np.ones(81), field])))()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: HermiteGaussian(1.0, 1.5), "order is 1.5"),
        (lambda: HermiteGaussian(1.0, -1), "order is -1"),
        (lambda: Tukey(1.0, 1.1), "taper is 1.1"),
        (lambda: Tukey(0.0, 0.5), "width is 0"),
        (lambda: Sampled([0.0], [1.0]), "two samples"),
        (lambda: Sampled(EVEN, np.ones(80)), "for each x"),
        (lambda: Sampled(np.stack([EVEN] * 2), np.ones((3, 81))), "broadcast"),
        (lambda: Beam(1 * um, Tukey(1.0, 0.5), polarization="s"), "height"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_traced_orders_are_right_or_nan():
    got = jax.jit(jax.vmap(lambda order: HermiteGaussian(1.3, order)._spectrum(K)))(np.array([3, 0.5, np.inf]))
    assert_allclose(got[0], spectrum(HermiteGaussian(1.3, 3), K), atol=1e-15)
    assert np.isnan(got[1:]).all()
