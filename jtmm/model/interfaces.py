"""From a stack's sheets, graded layers and rough faces to its `Interfaces`."""

from jtmm.materials.base import mixes
from jtmm.materials.graded import Graded
from jtmm.model.arrays import Batch, stack_last
from jtmm.model.slicing import X_RAYS, Interfaces, Slicing, generous_steps
from jtmm.model.stack import Layer, Stack, checked_roughness, label
from jtmm.numerics.checks import Numbers, as_real, namespace, peek, require

_LEAST_GAP = 2  # between two faces, in rms fluctuations of that gap. They then cross over 2% of the area


def interfaces_of(stack: Stack, batch: Batch, wavelength: Numbers, *, with_factors: bool = False) -> Interfaces | None:
    """None for a stack of homogeneous layers and sharp faces.

    Args:
        stack: The layers.
        batch: It is told of the heights.
        wavelength: The shortest that is solved for.
        with_factors: Whether a rough face takes Névot and Croce's factors where that wavelength is of X-rays.
    """
    conducting = []
    graded = []
    heights = {}
    for number, layer in enumerate(stack.layers):
        if layer._has_conductance:
            conducting.append(number)
        if type(layer.material) is Graded:
            graded.append(generous_steps(number, layer.material, layer.thickness, wavelength))
        if layer.roughness is not None:
            name = f"the roughness of {label(number, layer)}"
            heights[number] = batch.add(checked_roughness(layer.roughness, name), name)
    if not (conducting or graded or heights):
        return None

    turned = [number for number in heights if _borders_on_a_tensor(stack, number)]
    mixed = heights
    factored = {}
    if with_factors:
        mixed, factored = _by_wavelength(heights, turned, wavelength)
    mixed = _kept_apart(stack, mixed)
    slicing = Slicing(
        layers=len(stack.layers),
        conducting=tuple(conducting),
        graded=tuple(graded),
        mixed=tuple(mixed),
        factored=tuple(factored),
        is_turned=bool(turned),
    )
    return Interfaces(slicing, _side_by_side(mixed), _side_by_side(factored))


def _borders_on_a_tensor(stack: Stack, number: int) -> bool:
    return mixes(_at_face(stack.layers[number - 1], 1.0)) or mixes(_at_face(stack.layers[number], 0.0))


def _at_face(layer: Layer, depth: float) -> object:
    if type(layer.material) is Graded:
        return layer.material.at(depth)
    return layer.material


def _by_wavelength(
    heights: dict[int, Numbers], turned: list[int], wavelength: Numbers
) -> tuple[dict[int, Numbers], dict[int, Numbers]]:
    """The heights of the mixtures, and those of the factors. In a batch that may need both, one of the two is 0."""
    is_x_ray = wavelength <= X_RAYS
    seen = peek(is_x_ray)
    if seen is not None and not seen.any():
        return heights, {}
    mixed = {}
    factored = {}
    for number, height in heights.items():
        if number in turned:
            mixed[number] = height
        elif seen is not None and seen.all():
            factored[number] = height
        else:
            mixed[number] = height * ~is_x_ray
            factored[number] = height * is_x_ray
    return mixed, factored


def _kept_apart(stack: Stack, heights: dict[int, Numbers]) -> dict[int, Numbers]:
    """The heights, if no layer is so thin that its two faces run into each other."""
    checked = dict(heights)
    bordering = sorted({number - side for number in heights for side in (0, 1)} - {0, len(stack.layers) - 1})
    for number in bordering:
        layer = stack.layers[number]
        faces = [face for face in (number, number + 1) if face in heights]
        variance = sum(heights[face] ** 2 for face in faces)
        thickness = as_real(layer.thickness, "a thickness")
        is_apart = thickness**2 >= _LEAST_GAP**2 * variance * (1 - 1e-12)
        complaint = (
            f"{label(number, layer)} is too thin for the roughness of its faces, which overlap: a graded mixture needs "
            f"a thickness of at least {_LEAST_GAP}·√(σ₁² + σ₂²), for the rms heights σ of the two. Lower the "
            "roughness, or describe that whole region as one Graded layer."
        )
        checked[faces[0]] = require(checked[faces[0]], is_apart, lambda _, complaint=complaint: complaint)
    return checked


def _side_by_side(heights: dict[int, Numbers]) -> Numbers | None:
    if not heights:
        return None
    return stack_last([namespace(height).asarray(height) for height in heights.values()], float)
