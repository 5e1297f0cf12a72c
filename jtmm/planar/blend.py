"""The field at a depth in a graded layer or a mixed face, as a weighted sum of the fields at a few cuts.

Ez jumps between the two slices of a step, where in truth it changes evenly. A share of that jump mends it. The slices
lie a third of the step's change to each side of its mean, so at the fraction u of the first slice the share is
(3u − 1)/4, and in the second it is (3u − 2)/4.

A mixed face adds the field in its slices, less that in the backward slab which stands for the layer there.
"""

from typing import NamedTuple

from jtmm.model.slicing import REACH
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.batches import pick
from jtmm.planar.layout import SlabLayout
from jtmm.planar.medium import Cut, LayerNumber, Medium
from jtmm.planar.mixed_faces import slice_edges
from jtmm.planar.waves import Length


class Term(NamedTuple):
    """One term of that sum."""

    weight: Array
    cut: Cut


def terms_at(medium: Medium, cut: Cut) -> list[Term]:
    """Those for a cut that `Medium.cut` made."""
    layout = medium.layout
    assert layout is not None
    terms = [Term(xp.ones(cut.layer.shape), cut)]
    if layout.slicing.graded:
        terms += _share_of_jump(medium, layout, terms[0])
    if layout.slicing.mixed:
        faces_passed = xp.searchsorted(layout.mixed_faces[:, -1], cut.layer)
        z = _depth_of(medium, cut)
        terms += _of_face(medium, layout, faces_passed - 1, z, is_behind=True)
        terms += _of_face(medium, layout, faces_passed, z, is_behind=False)
    return terms


def share_of_partner(cut: Cut, partner: LayerNumber) -> Array:
    """How far the material at a cut lies from that of its slice, towards that of the step's other slice."""
    thickness = cut.before.thickness + cut.behind.thickness
    u = cut.before.thickness / xp.where(thickness == 0, 1, thickness)
    return partner * (3 * u - xp.where(partner > 0, 1, 2)) / 4


def _share_of_jump(medium: Medium, layout: SlabLayout, term: Term) -> list[Term]:
    """The fields just behind the middle of a term's step, and less those just before it. Outside a step, nothing."""
    cut = term.cut
    partner = xp.asarray(layout.partners)[cut.layer]
    thickness = cut.before.thickness + cut.behind.thickness
    share = term.weight * partner * share_of_partner(cut, partner)
    first = cut.layer + xp.minimum(partner, 0)
    second = cut.layer + xp.maximum(partner, 0)
    zero = 0 * thickness
    thickness = xp.where(partner == 0, 0, thickness)
    return [Term(share, _cut(medium, second, zero, thickness)), Term(-share, _cut(medium, first, thickness, zero))]


def _of_face(medium: Medium, layout: SlabLayout, face: Array, z: Length, *, is_behind: bool) -> list[Term]:
    """What a mixed face adds at a depth behind it, or at one before it. There may be no face of that number."""
    faces = layout.mixed_faces
    exists = (face >= 0) & (face < len(faces))
    start = xp.asarray(faces[:, 0])[xp.clip(face, 0, len(faces) - 1)]
    height = -pick(medium.thickness, start) / REACH
    distance = z - pick(medium.interfaces, start - 1)
    is_near = exists & (xp.abs(distance) < REACH * height)
    distance = xp.where(is_near, distance, 0)
    t = distance / xp.where(is_near, height, 1)

    edges = xp.asarray(slice_edges(layout.slicing.face_steps))
    piece = xp.clip(xp.searchsorted(edges, t, side="right") - 1, 0, len(edges) - 2)
    before = distance - edges[piece] * height
    behind = edges[piece + 1] * height - distance
    in_mixture = Term(is_near * 1.0, _cut(medium, start + 1 + piece, before, behind))
    if is_behind:
        continued = _cut(medium, start + len(edges), distance - REACH * height, -distance)
    else:
        continued = _cut(medium, start, distance, -REACH * height - distance)
    return [in_mixture, *_share_of_jump(medium, layout, in_mixture), Term(-in_mixture.weight, continued)]


def _depth_of(medium: Medium, cut: Cut) -> Length:
    front = pick(medium.interfaces, xp.maximum(cut.layer - 1, 0))
    return xp.where(cut.layer == 0, -cut.behind.thickness, front + cut.before.thickness)


def _cut(medium: Medium, slab: LayerNumber, before: Length, behind: Length) -> Cut:
    whole = medium.slab(slab)
    return Cut(slab, whole.part(before), whole.part(behind))
