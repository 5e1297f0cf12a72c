"""Guided and leaky modes: `modes` finds them all, and `mode` follows one."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtmm.model.arrays import Batch, Coupling, Permittivities, thicknesses
from jtmm.model.incoherence import require_coherent
from jtmm.model.interfaces import interfaces_of
from jtmm.model.light import BOTH, P, Polarized, S, checked_wavelength
from jtmm.model.permittivity import permittivities
from jtmm.model.slicing import Interfaces, Slicing
from jtmm.model.stack import Stack
from jtmm.notices import heartbeat
from jtmm.numerics.batches import at_once, over_batch
from jtmm.numerics.checks import Numbers, as_complex, as_real, finite, nan_where, peek, require, without_gradient
from jtmm.numerics.roots import Logarithm, zeros
from jtmm.numerics.tracing import is_traced
from jtmm.planar.modes import CLEARANCE, Guide, branch_points, logarithm, nearby_zero
from jtmm.planar.slabs import medium_of
from jtmm.sampling.steps import first_slicing, refined, steps_needed

_BLOCK = 256  # values of β per compiled call
_MARGIN = np.pi * 1e-9  # searched beyond the range, so that a mode at its very end is not on the contour
_SLOWEST = 1e-9  # a zero with a smaller |Re β| does not travel
_USUAL_LOSS = 0.05
_LOSS_PER_BETA = 1 / 50
_SLICING_RTOL = 1e-5  # of β


def modes(
    stack: Stack, wavelength: Any, polarization: str | None, beta: tuple[Any, Any], *, max_loss: Any = None
) -> Array:
    """The complex β of every guided and leaky mode in a range, by falling real part. For plain calls alone.

    In a half-space a mode leaves if |Re β| is below the index, and decays otherwise. The modes are counted before they
    are found. A mode of negative β travels towards −x.

    Args:
        stack: The layers, with no batch.
        wavelength: One vacuum wavelength, in metres.
        polarization: "s", "p", or None for both, which is the only choice where a layer is turned.
        beta: The range (low, high) of Re β.
        max_loss: The limit on |Im β|. By default it is 0.05, or a fiftieth of |Re β| if that is more. Modes that a
            layer's gain amplifies are found beyond it.

    Raises:
        ValueError: The modes cannot be counted or told apart.
    """
    batch = Batch()
    layers = _layers(stack, wavelength, batch)
    chosen = _chosen(polarization, layers.eps)
    if layers.eps.coupling is Coupling.LAST:
        raise ValueError(
            "modes cannot count the modes over a turned half-space, whose cut-offs it does not know. Give that crystal "
            "a few decay lengths of thickness and an isotropic half-space behind it; mode then refines what is found."
        )
    limits = as_real(beta, "beta")
    if max_loss is not None:
        max_loss = as_real(max_loss, "max_loss")
    if is_traced((layers, limits, max_loss)):
        raise TypeError(
            "modes cannot run under jit, vmap or grad, because the length of its result varies. "
            "Call it plainly, and pass what it finds to mode as the guess."
        )
    if batch.shape:
        raise ValueError(
            f"modes takes one stack at one wavelength, but these have the batch shape {batch.shape}. "
            "Loop over them, or use mode, which broadcasts."
        )
    if limits.shape != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
        raise ValueError(f"beta is {beta!r}; give a range (low, high) of two finite numbers with low < high.")
    if max_loss is not None and (max_loss.shape or not 0 < max_loss < np.inf):
        raise ValueError(f"max_loss is {max_loss}; give one finite, positive number, the limit on Im β.")
    low, high = map(float, limits)

    def found_in(layers: _Layers) -> np.ndarray:
        return _all_modes(layers, chosen, low, high, max_loss)

    with heartbeat("counting and finding the modes"):
        betas = _with_enough_steps(found_in, layers, np.abs(limits).max(), chosen)
    return jax.device_put(betas)


def _all_modes(layers: "_Layers", chosen: Polarized, low: float, high: float, max_loss: Numbers | None) -> np.ndarray:
    # Without coupling, s and p are counted apart, so that equal modes of the two are no double zero.
    channels = [chosen]
    if layers.eps.coupling is Coupling.NONE:
        channels = Polarized(S, P).only(chosen).parts
    batches = [np.zeros(0, complex)]
    guide = _guide(layers)
    for sign, start, end in ((1, low, high), (-1, -high, -low)):
        if end > 0:
            facing = _facing(guide, sign)
            batches += [sign * _forward(facing, channel, max(start, 0), end, max_loss) for channel in channels]
    betas = np.concatenate(batches)
    in_range = (low <= betas.real) & (betas.real <= high)
    return np.sort(betas[in_range])[::-1]


def mode(stack: Stack, wavelength: Any, polarization: str | None, guess: Any) -> Array:
    """The complex β of the mode that Newton's method reaches from `guess`. It broadcasts, and is differentiable.

    Args:
        stack: The layers.
        wavelength: In vacuum, in metres.
        polarization: "s", "p", or None for both, which is the only choice where a layer is turned.
        guess: A real or complex β, closer to the wanted mode than to any other. `modes` gives such values.

    Raises:
        ValueError: No mode is found. Under `jit` or `vmap` that element is NaN instead.
    """
    batch = Batch()
    layers = _layers(stack, wavelength, batch)
    guess = batch.add(finite(as_complex(guess, "guess"), "guess"), "guess")
    layers = layers.padded(batch)
    guess = batch.padded(guess)
    chosen = _chosen(polarization, layers.eps)
    beta = _with_enough_steps(lambda layers: _mode(layers, guess, chosen), layers, guess, chosen)
    seen = peek(beta)
    if seen is not None:
        kind = "mode"
        if polarization is not None:
            kind = f"{polarization}-polarised mode"
        complaint = (
            f"no {kind} was found from the guess {{:g}}: there is none nearby, or it is cut off. "
            "Take the guess from modes, which lists them all."
        )
        require(guess, np.isfinite(seen), complaint.format)
    return beta


class _Layers(NamedTuple):
    """A stack at one wavelength, as checked arrays."""

    thickness: Numbers
    wavelength: Numbers
    eps: Permittivities
    interfaces: Interfaces | None

    def padded(self, batch: Batch) -> "_Layers":
        thickness, interfaces = batch.padded((self.thickness, self.interfaces), 1)
        return _Layers(thickness, batch.padded(self.wavelength), self.eps.padded(batch), interfaces)

    def sliced(self, slicing: Slicing) -> "_Layers":
        assert self.interfaces is not None
        return self._replace(interfaces=self.interfaces._replace(slicing=slicing))


def _with_enough_steps(find: Callable[[_Layers], Numbers], layers: _Layers, near: Numbers, chosen: Polarized) -> Any:
    """`find(layers)`, with so many steps in graded layers and mixed faces that half as many move no β it finds.

    Those β are at most about as large as `near`. Each count compiles, so it starts from a generous one.
    """
    if layers.interfaces is None or not layers.interfaces.slicing.has_error:
        return find(layers)
    generous = layers.interfaces.slicing
    needed = None
    if generous.graded:
        needed = steps_needed(layers.thickness, layers.eps, layers.wavelength, near, has_Ez=chosen.p is not None)

    def attempt(slicing: Slicing) -> tuple[Numbers, Numbers]:
        beta = find(layers.sliced(slicing))
        if not beta.size:
            return beta, np.zeros(())
        halved = without_gradient(layers.sliced(slicing.halved()))
        return beta, _distance_to_mode(halved, without_gradient(beta), chosen) / _SLICING_RTOL

    beta, wrong = refined(attempt, first_slicing(generous, needed, is_plain=False), needed, "a mode")
    if wrong is None:
        return beta
    return nan_where(beta, wrong)


@functools.partial(jax.jit, static_argnums=2)
def _distance_to_mode(layers: _Layers, beta: Array, polarizations: Polarized) -> Array:
    """The step of Newton's method from each β, over |β|. It is 0 for a β that is NaN."""

    def from_beta(problem: tuple[_Layers, Array]) -> Array:
        layers, beta = problem
        sign = jnp.where(beta.real < 0, -1, 1)
        guide, _ = _facing(_guide(layers), sign).trimmed()
        newton = jnp.abs(logarithm(guide, sign * beta, polarizations).step)
        return jnp.where(jnp.isnan(beta), 0, newton / jnp.abs(beta))

    missing_axes = tuple(range(beta.ndim - layers.wavelength.ndim))
    layers = jax.tree.map(lambda leaf: jnp.expand_dims(leaf, missing_axes), layers)
    return over_batch(from_beta, (layers, beta), beta.ndim, _at_once(layers))


def _at_once(layers: _Layers) -> int:
    slabs = layers.thickness.shape[-1] + 2
    if layers.interfaces is not None:
        slabs = layers.interfaces.slicing.slabs
    return at_once(4 * slabs)


def _chosen(polarization: Any, eps: Permittivities) -> Polarized:
    if polarization is None:
        return BOTH
    if not (isinstance(polarization, str) and polarization in ("s", "p")):
        raise ValueError(f"polarization is {polarization!r}; give 's' or 'p', or None for both.")
    if eps.coupling is not Coupling.NONE:
        raise ValueError(
            f"polarization is {polarization!r}, but a turned or Anisotropic layer or sheet mixes s and p; give None."
        )
    return {"s": S, "p": P}[polarization]


def _facing(guide: Guide, sign: Any) -> Guide:
    """The guide, or for a `sign` of −1 its mirror image in x, whose modes are its own of negative β."""
    return guide._replace(medium=guide.medium.mirrored("x", sign < 0))


def _layers(stack: Stack, wavelength: Any, batch: Batch) -> _Layers:
    thickness = thicknesses(stack, batch)
    require_coherent(stack, "a mode")
    wavelength = batch.add(checked_wavelength(wavelength), "wavelength")
    eps = permittivities(stack, wavelength, batch, "mode")
    return _Layers(thickness, wavelength, eps, interfaces_of(stack, batch, wavelength))


@jax.jit
def _guide(layers: _Layers) -> Guide:
    return Guide(medium_of(layers.thickness, layers.eps, layers.interfaces), 2 * np.pi / layers.wavelength)


@functools.partial(jax.jit, static_argnums=2)
def _mode(layers: _Layers, guess: Array, polarizations: Polarized) -> Array:
    def from_guess(problem: tuple[_Layers, Array]) -> Array:
        layers, guess = problem
        sign = jnp.where(guess.real < 0, -1, 1)
        beta = sign * nearby_zero(_facing(_guide(layers), sign), sign * guess, polarizations)
        # A failure has to reach the gradient of every number, also of one that the mode does not depend on.
        beta = beta + 0 * sum(array.sum() for array in jax.tree.leaves(problem))
        return nan_where(beta, jnp.isnan(beta))

    return over_batch(from_guess, (layers, guess), guess.ndim, _at_once(layers))


@functools.partial(jax.jit, static_argnums=2)
def _logarithms(guide: Guide, beta: Any, polarizations: Polarized) -> Logarithm:
    return jax.vmap(lambda beta: logarithm(guide.trimmed()[0], beta, polarizations))(beta)


def _forward(guide: Guide, polarizations: Polarized, low: float, high: float, max_loss: Numbers | None) -> np.ndarray:
    """The modes of positive Re β, from a little below `low` to a little above `high`."""

    def function(beta: np.ndarray) -> Logarithm:
        blocks = np.pad(beta, (0, -len(beta) % _BLOCK), "edge").reshape(-1, _BLOCK)
        parts = [_logarithms(guide, block, polarizations) for block in blocks]
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[: len(beta)], *parts)

    def loss_limit(real: np.ndarray) -> np.ndarray:
        if max_loss is None:
            return np.maximum(_USUAL_LOSS, real * _LOSS_PER_BETA)
        return np.full(real.shape, float(max_loss))

    growth = _most_growth(guide, low)
    # The function is analytic in each strip between the cuts.
    start = max(low - _MARGIN, _SLOWEST)
    stop = high + _MARGIN
    cuts = np.sort(np.real(np.asarray(branch_points(guide, polarizations))))
    left = np.maximum(start, [start, *(cuts + CLEARANCE)])
    right = np.minimum(stop, [*(cuts - CLEARANCE), stop])
    top = loss_limit(right) + _MARGIN
    boxes = np.stack([left - 1j * (top + growth), right + 1j * top], -1)[left < right]
    if not len(boxes):
        return np.zeros(0, complex)
    with np.errstate(invalid="ignore"):  # the logarithm is infinite where a sample hits a zero
        betas = zeros(function, boxes)
    limits = loss_limit(np.real(betas))
    return betas[(-limits - growth < np.imag(betas)) & (np.imag(betas) < limits)]


def _most_growth(guide: Guide, low: float) -> float:
    """A bound on −Im β of the modes above `low` that a layer's gain amplifies.

    For s it is gain/(2 Re β), where the gain is the largest −Im ε. Twice that leaves room for p, which has no bound.
    """
    eps = np.asarray(guide.medium.with_tensors().eps).reshape(-1, 3, 3)
    gain = -np.linalg.eigvalsh((eps - eps.conj().mT) / 2j).min()
    if gain <= 1e-14:
        return 0.0
    return float(gain / max(low, np.sqrt(gain)))
