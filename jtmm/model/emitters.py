"""From a stack and a `Dipole` to checked arrays, with what the path of the integrals needs to know of the layers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.materials.base import with_elements
from jtmm.model.arrays import TRACE_OF_LOSS, Batch, Permittivities, thicknesses
from jtmm.model.dipole import Dipole, checked_depth
from jtmm.model.incoherence import require_unturned
from jtmm.model.interfaces import interfaces_of
from jtmm.model.light import checked_wavelength
from jtmm.model.permittivity import permittivities
from jtmm.model.slicing import REACH, Interfaces
from jtmm.model.stack import Stack, incoherent_layers, label
from jtmm.numerics.checks import Numbers, as_real, namespace, nan_where, peek, require, without_gradient

PAST_INDICES = 1.25
"""Times the largest index, a β that is beyond every mode of dielectrics."""

_ROUNDING = 1e-13
_DECAY = 11.0  # β k0 h, at which the near field across a distance h has died
_NEAREST_CLEAR_FACE = 0.02  # k0 h. A clear face takes no power, but its loss has a slope
_STEEPEST = 0.1
_SHALLOWEST = 2.5e-4
_FAINT_LOSS = 1e-3  # Im ε/|ε| of a metal, below which its plasmons are too sharp for the real axis


class Surroundings(NamedTuple):
    """The stack at the dipoles' wavelength."""

    wavelength: Numbers
    thickness: Numbers
    eps: Permittivities
    interfaces: Interfaces | None
    rtol: Numbers
    largest_index: Numbers
    slope: Numbers  # −Im β/Re β of a path that passes under the forward modes, and over the backward ones
    absorbs: Numbers  # whether any layer does
    end_absorbs: Numbers  # whether the last one does


class Emitters(NamedTuple):
    """The dipoles. Each emitter is one or more of them at one depth, whose powers add."""

    z: Numbers  # NaN for one that is refused
    directions: Numbers  # (*batch, dipole, axis)
    shares: Numbers  # (*batch, dipole)
    host: Numbers  # the number of its layer
    host_absorbs: Numbers
    guided_up_to: Numbers  # the β beyond which every mode has loss
    coupled_up_to: Numbers  # the β beyond which its near field reaches nothing that absorbs
    felt_up_to: Numbers  # the same for anything that would absorb if it had loss


class _Layers(NamedTuple):
    """Something of each layer, on a last axis."""

    extinction: Numbers  # the largest k
    absorbs: Numbers  # by its material, its conductivity, or by being a metal
    is_faint_metal: Numbers  # or such a sheet


def emitter_problem(stack: Stack, dipole: Dipole, rtol: Any) -> tuple[Surroundings, Emitters]:
    """Both have the rank of the whole batch in every array."""
    batch = Batch()
    thickness = thicknesses(stack, batch)
    require_unturned(stack, "emit")
    if not isinstance(dipole, Dipole):
        raise TypeError(f"the dipole is {dipole!r:.40}; give a Dipole.")
    wavelength = batch.add(checked_wavelength(dipole.wavelength), "wavelength")
    eps = permittivities(stack, wavelength, batch, "dipole", is_round=True)
    interfaces = interfaces_of(stack, batch, wavelength)
    rtol = batch.add(as_real(rtol, "rtol"), "rtol")
    rtol = require(rtol, (rtol >= 1e-10) & (rtol < 1), "rtol is {:g}; give a number from 1e-10 up to 1.".format)
    z = batch.add(checked_depth(dipole.z), "the dipole's z")
    directions, shares = dipole._moments()
    batch.add(directions, "along", 2)
    batch.add(shares, "vertical", 1)

    eps = _without_traces_of_loss(eps, len(stack.layers))
    constant = without_gradient(eps)
    layers = _layers_of(constant, len(stack.layers))
    largest_index = _largest_index(constant, len(stack.layers))
    slope = _checked_slope(stack, constant, largest_index)
    wavelength = nan_where(wavelength, _has_nan(slope, thickness, interfaces))
    surroundings = Surroundings(
        wavelength=batch.padded(wavelength),
        thickness=batch.padded(thickness, 1),
        eps=eps.padded(batch),
        interfaces=batch.padded(interfaces, 1),
        rtol=batch.padded(rtol),
        largest_index=batch.padded(largest_index),
        slope=batch.padded(slope),
        absorbs=batch.padded(layers.absorbs.any(-1)),
        end_absorbs=batch.padded(layers.absorbs[..., -1]),
    )
    placed = _placed(stack, z, without_gradient(surroundings), layers)
    return surroundings, batch.padded(placed)._replace(
        directions=batch.padded(directions, 2), shares=batch.padded(shares, 1)
    )


def _has_nan(slope: Numbers, thickness: Numbers, interfaces: Interfaces | None) -> Numbers:
    """Where a traced check has failed. It reaches every result through the wavelength."""
    failed = slope != slope
    for lengths in jax.tree.leaves((thickness, interfaces)):
        if peek(lengths) is None:
            failed = failed | (lengths != lengths).any(-1)
    return failed


def _by_layer(values: Numbers, eps: Permittivities, layers: int) -> Numbers:
    """From a number for each row, the largest of each layer's rows."""
    if eps.extra is None:
        return values
    xp = namespace(values)
    owners = eps.layers_of_rows
    by_layer = xp.concatenate([values[..., : layers - 1], values[..., -1:]], -1)
    for layer in np.unique(eps.extra.owners):
        largest = values[..., np.flatnonzero(owners == layer)].max(-1, keepdims=True)
        by_layer = xp.where(np.arange(layers) == layer, largest, by_layer)
    return by_layer


def _diagonal(table: Numbers) -> Numbers:
    if table.shape[-1] == 9:
        return table[..., ::4]
    return table


def _extinction(eps: Permittivities, layers: int) -> Numbers:
    """The largest k of each layer's material."""
    xp = namespace(eps.table)
    is_sheet = eps.is_conductance
    k = abs(xp.sqrt(_diagonal(without_gradient(eps.table))).imag).max(-1)
    return _by_layer(k * ~is_sheet, eps, layers)


def _without_traces_of_loss(eps: Permittivities, layers: int) -> Permittivities:
    """With a row for each layer, and with no loss in a last or a graded layer whose k is only a trace."""
    if eps.rows is not None:
        eps = eps._replace(table=eps.table[..., eps.rows, :], rows=None)
    owners = eps.layers_of_rows
    cleared = [layers - 1]
    if eps.extra is not None:
        cleared += [rows.layer for rows in eps.extra.profiles]
    is_cleared = (_extinction(eps, layers) < TRACE_OF_LOSS)[..., owners] & np.isin(owners, cleared)
    xp = namespace(eps.table)
    return eps._replace(table=xp.where(is_cleared[..., None], lossless(eps.table), eps.table))


def lossless(eps: Numbers, axis: int = -1) -> Numbers:
    """The Hermitian part of a permittivity whose elements lie on an axis."""
    if eps.shape[axis] != 9:
        return eps.real + 0j
    transposed = namespace(eps).take(eps, np.arange(9).reshape(3, 3).T.ravel(), axis)
    return (eps + transposed.conj()) / 2


def _is_metal(table: Numbers) -> Numbers:
    """Whether ε is negative in any direction. By Sylvester's rule, one of its leading minors then is."""
    if table.shape[-1] != 9:
        return (table.real < 0).any(-1)
    xx, xy, xz, yx, yy, yz, zx, zy, zz = namespace(table).moveaxis(lossless(table), -1, 0)
    determinant = xx * (yy * zz - yz * zy) - xy * (yx * zz - yz * zx) + xz * (yx * zy - yy * zx)
    return (xx.real < 0) | ((xx * yy - xy * yx).real < 0) | (determinant.real < 0)


def _relative_loss(table: Numbers) -> Numbers:
    """The least Im ε/|ε| along the axes on which ε is negative or, if a tensor has none, along any."""
    xp = namespace(table)
    diagonal = _diagonal(table)
    is_negative = diagonal.real < 0
    counts = is_negative | ~is_negative.any(-1, keepdims=True)
    return xp.where(counts, diagonal.imag / (abs(diagonal) + 1e-300), 1).min(-1)


def _layers_of(eps: Permittivities, layers: int) -> _Layers:
    is_sheet = eps.is_conductance
    extinction = _extinction(eps, layers)
    is_metal = _is_metal(eps.table) & ~is_sheet
    in_plane = with_elements(eps.table, 9)[..., [0, 4]]
    conducts = is_sheet & (in_plane != 0).any(-1)
    is_faint = is_metal & (_relative_loss(eps.table) < _FAINT_LOSS)
    is_faint = is_faint | (is_sheet & (in_plane.imag < _FAINT_LOSS * abs(in_plane)).any(-1))
    absorbs = (extinction > _ROUNDING) | _by_layer(is_metal | conducts, eps, layers)
    return _Layers(extinction, absorbs, _by_layer(is_faint, eps, layers))


def _largest_index(eps: Permittivities, layers: int) -> Numbers:
    """A bound on the index of any dielectric. No eigenvalue of a tensor is above the sum over one of its rows."""
    xp = namespace(eps.table)
    is_sheet = eps.is_conductance
    largest = eps.table.real.max(-1)
    if eps.table.shape[-1] == 9:
        rows = abs(eps.table).reshape(*eps.table.shape[:-1], 3, 3).sum(-1)
        largest = (rows - abs(_diagonal(eps.table)) + _diagonal(eps.table).real).max(-1)
    return xp.sqrt((largest * ~is_sheet).max(-1))


def _checked_slope(stack: Stack, eps: Permittivities, largest_index: Numbers) -> Numbers:
    """A backward mode carries most of its power in a metal, so its −Im β/Re β is at least Im ε/2|ε|."""
    xp = namespace(eps.table)
    layers = len(stack.layers)
    is_sheet = eps.is_conductance
    diagonal = _diagonal(eps.table)
    has_gain = (diagonal.imag < -_ROUNDING * abs(diagonal)).any(-1)
    is_metal = _is_metal(eps.table) & ~is_sheet
    slopes = xp.where(is_metal, _relative_loss(eps.table) / 4, _STEEPEST)
    # Far from its surface resonance, a metal that is one in every direction carries no backward mode.
    is_far = (diagonal.real < -2 * largest_index[..., None, None] ** 2).all(-1)
    is_unsafe = (slopes < _SHALLOWEST) & ~is_far

    slope = xp.clip(slopes.min(-1), _SHALLOWEST, _STEEPEST)
    complaint = "has gain, so that a dipole's light may grow without end. Give it none."
    slope = _refusing(slope, stack, _by_layer(has_gain, eps, layers), lambda layer: f"{layer} {complaint}")
    slope = _refusing(
        slope,
        stack,
        _by_layer(is_unsafe, eps, layers),
        "{} has a negative permittivity and next to no loss, so the way in which its modes carry a dipole's power is "
        "not defined. Give it an Im ε of at least a thousandth of |ε|.".format,
    )
    if eps.table.shape[-1] != 9:
        return slope
    thick = np.isin(np.arange(layers), incoherent_layers(stack))
    return _refusing(
        slope,
        stack,
        _by_layer(eps.table[..., 0] != eps.table[..., 4], eps, layers) & thick,
        "{} is incoherent and differs along x and y, so it mixes a dipole's s and p. Make it the last layer.".format,
    )


def _refusing(value: Numbers, stack: Stack, is_bad: Numbers, complaint: Callable[[str], str]) -> Numbers:
    """`value`, unless any layer on the last axis `is_bad`. The complaint takes that layer's label."""

    def about_the_first(_: Any) -> str:
        number = int(np.argwhere(np.asarray(peek(is_bad)))[0][-1])
        return complaint(label(number, stack.layers[number]))

    return require(value, ~is_bad.any(-1), about_the_first)


def _placed(stack: Stack, z: Numbers, surroundings: Surroundings, layers: _Layers) -> Emitters:
    """The emitters, but for their moments."""
    depth = without_gradient(z)[..., None]
    xp = namespace(depth, *jax.tree.leaves((surroundings, layers)))
    thickness = surroundings.thickness
    edges = xp.cumsum(xp.concatenate([xp.zeros((*thickness.shape[:-1], 1)), thickness], -1), -1)
    numbers = np.arange(len(stack.layers))
    host = (depth >= edges * (1 - 1e-14)).sum(-1)
    is_host = numbers == host[..., None]

    # The distance to the front face of each layer behind the first, and then to each layer.
    to_face = abs(depth - edges)
    to_layer = xp.where(
        numbers > host[..., None],
        to_face[..., np.maximum(numbers - 1, 0)],
        to_face[..., np.minimum(numbers, numbers[-2])],
    )
    touches = to_layer <= 1e-14 * abs(depth) + 1e-16
    host_absorbs = (is_host & layers.absorbs & (layers.extinction >= TRACE_OF_LOSS)).any(-1)
    is_lossy_face = touches & xp.where(is_host, host_absorbs[..., None], layers.absorbs)
    z = _refusing(
        z,
        stack,
        is_host & np.isin(numbers, incoherent_layers(stack)),
        "the dipole lies in {}, which is incoherent. Put it just outside, or in a coherent layer.".format,
    )
    z = _refusing(
        z,
        stack,
        is_lossy_face,
        "the dipole lies on a face of {}, which absorbs, so it would lose its power infinitely fast. Move it away "
        "from that face, by a nanometre or so.".format,
    )

    to_loss = xp.where(layers.absorbs & ~is_host, to_layer, np.inf).min(-1)
    to_faint_metal = xp.where(layers.is_faint_metal & ~is_host, to_layer, np.inf).min(-1)
    interfaces = surroundings.interfaces
    if interfaces is not None and interfaces.mixed is not None:
        faces = np.array(interfaces.slicing.mixed)
        to_mixture = to_face[..., faces - 1] - REACH * interfaces.mixed
        is_within = (to_mixture <= 0) & (interfaces.mixed > 0)
        complaint = (
            f"the dipole lies within {REACH:g} rms heights of the rough face of {{}}, and so in its mixture. Move it "
            "away, or describe that face as a Graded layer."
        )
        z = _refusing(z, stack, (is_within[..., None] & (faces[:, None] == numbers)).any(-2), complaint.format)
        to_loss = xp.minimum(to_loss, xp.where(to_mixture > 0, to_mixture, np.inf).min(-1))

    k0 = 2 * np.pi / surroundings.wavelength
    nearest = xp.minimum(k0 * to_loss, xp.maximum(k0 * to_face.min(-1), _NEAREST_CLEAR_FACE))
    past_every_index = PAST_INDICES * surroundings.largest_index
    return Emitters(
        z=z,
        directions=None,
        shares=None,
        host=host,
        host_absorbs=host_absorbs,
        guided_up_to=past_every_index + _DECAY / (k0 * to_faint_metal),
        coupled_up_to=past_every_index + _DECAY / (k0 * to_loss),
        felt_up_to=past_every_index + _DECAY / nearest,
    )
