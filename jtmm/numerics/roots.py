"""Every zero of an analytic function in some rectangles, counted by the argument principle. It runs in NumPy.

A box is a row of two complex numbers, its lower left and upper right corners.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jtmm.numerics.checks import Numbers


class Logarithm(NamedTuple):
    """What the search needs to know of the function at each point."""

    log: Numbers
    slope: Numbers  # of the logarithm
    rate: Numbers  # a bound on how fast any part of the function turns, which the slope alone may hide
    step: Numbers  # of Newton's method
    settled: Numbers  # whether that step lands on a zero


Function = Callable[[np.ndarray], Logarithm]

_SHORTEST = 2e-15  # a piece of contour that still needs halving at this length has a zero on it
_SMALLEST = 1e-12  # zeros that share a box of this size coincide
_MOST_PIECES = 2**20
_RETRIES = 6
_NEWTON_STEPS = 8


def zeros(function: Function, boxes: np.ndarray) -> np.ndarray:
    """The zeros in the boxes, each as often as it counts. A box is halved until it holds one, and Newton finds that."""
    counts, means = _count(function, boxes)
    if (counts < 0).any():
        low, high = boxes[counts < 0][0].real
        raise ValueError(
            f"the modes with |Re β| from {low:.9g} to {high:.9g} cannot be counted: one lies on the edge of that "
            "region, within rounding error. Change beta or max_loss a little."
        )
    located = []
    rounds = 0
    stalled = 0  # rounds in a row in which no cut was good
    while stalled < _RETRIES:
        lone = counts == 1
        diagonal = boxes[:, 1] - boxes[:, 0]
        done = (counts == 0) | (abs(diagonal) < _SMALLEST * np.maximum(1, abs(boxes[:, 0])))
        if lone.any():
            polished, inside = _polish(function, boxes[lone], means[lone])
            means[lone] = np.where(inside, polished, means[lone])
            done[lone] |= inside
        located.append(np.repeat(means[done], counts[done]))
        boxes = boxes[~done]
        counts = counts[~done]
        means = means[~done]
        if not len(boxes):
            return np.concatenate(located)

        # A cut that meets a zero is dropped, and the next round cuts at another place.
        rounds += 1
        halves = _halves(boxes, 0.4 + 0.2 * (rounds * math.sqrt(2) % 1))
        new_counts, new_means = (array.reshape(2, -1) for array in _count(function, halves.reshape(-1, 2)))
        good = (new_counts >= 0).all(0) & (new_counts.sum(0) == counts)
        if good.any():
            stalled = 0
        else:
            stalled += 1
        boxes = _with_halves(boxes, halves, good)
        counts = _with_halves(counts, new_counts, good)
        means = _with_halves(means, new_means, good)
    raise ValueError(
        f"rounding error hides where the modes near β = {means[0]:.9g} are, as it does at an exceptional point. "
        "Change the stack a little, or leave that value out of beta."
    )


def _with_halves(of_boxes: np.ndarray, of_halves: np.ndarray, is_cut: np.ndarray) -> np.ndarray:
    """The values of the boxes that stay whole, and then those of both halves of the others."""
    return np.concatenate([of_boxes[~is_cut], *of_halves[:, is_cut]])


def _halves(boxes: np.ndarray, fraction: float) -> np.ndarray:
    """Each box cut across its longer side, with the two parts on a first axis."""
    low, high = boxes.T
    wide = (high - low).real > (high - low).imag
    cut = low + fraction * (high - low)
    first = low, np.where(wide, cut.real + 1j * high.imag, high.real + 1j * cut.imag)
    second = np.where(wide, cut.real + 1j * low.imag, low.real + 1j * cut.imag), high
    return np.array([first, second]).swapaxes(1, 2)


def _polish(function: Function, boxes: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where Newton's method leads from each z, and whether that is a zero within its box."""
    here = function(z)
    for _ in range(_NEWTON_STEPS):
        if here.settled.all():
            break
        z = z + np.asarray(here.step)
        here = function(z)
    z = z + np.asarray(here.step)
    gaps = np.array([z - boxes[:, 0], boxes[:, 1] - z])
    return z, np.asarray(here.settled) & (np.minimum(np.real(gaps), np.imag(gaps)).min(0) > 4 * np.abs(here.step))


class _Points(NamedTuple):
    """Points on the edges of boxes, with the logarithm at each."""

    z: np.ndarray
    log: np.ndarray
    slope: np.ndarray
    fastest: np.ndarray  # the larger of |slope| and the `Logarithm`'s rate

    @staticmethod
    def at(function: Function, z: np.ndarray) -> "_Points":
        here = function(z)
        return _Points(z, np.asarray(here.log), np.asarray(here.slope), np.maximum(np.abs(here.slope), here.rate))

    def chosen(self, index: np.ndarray) -> "_Points":
        return _Points(*(values[index] for values in self))

    def then(self, others: "_Points") -> "_Points":
        return _Points(*map(np.append, self, others))


def _count(function: Function, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of zeros in each box, or −1 if its edge meets one, and roughly their mean.

    A piece of the edge is halved until the logarithm turns by less than a radian along it, going by the slopes at both
    ends and by the layers' phases, and until its change agrees with those slopes. Then no whole turn hides in it.
    """
    low, high = boxes.T
    corners = np.stack([low, high.real + 1j * low.imag, high, low.real + 1j * high.imag], -1)
    starts = _Points.at(function, corners.ravel())
    ends = starts.chosen(np.roll(np.arange(corners.size).reshape(-1, 4), -1, -1).ravel())
    owner = np.repeat(np.arange(len(boxes)), 4)  # the box of each piece
    turns = np.zeros(len(boxes))
    moments = np.zeros(len(boxes), complex)
    failed = np.zeros(len(boxes), bool)
    while True:
        length = ends.z - starts.z
        middle = (starts.z + ends.z) / 2
        slope = (starts.slope + ends.slope) / 2
        change = ends.log - starts.log
        change = change - 2j * np.pi * np.round(change.imag / (2 * np.pi))
        fine = (abs(length) * np.maximum(starts.fastest, ends.fastest) < 1) & (abs(change - slope * length) < 0.1)
        np.add.at(turns, owner[fine], change[fine].imag / (2 * np.pi))
        np.add.at(moments, owner[fine], ((middle - low[owner]) * change)[fine] / (2j * np.pi))
        failed[owner[~fine & (abs(length) < _SHORTEST * np.maximum(1, abs(middle)))]] = True
        halve = ~fine & ~failed[owner]
        if not halve.any():
            counts = np.where(failed, -1, np.round(turns)).astype(int)
            return counts, low + moments / np.maximum(1, counts)
        if halve.sum() > _MOST_PIECES:
            raise ValueError(
                f"the modes near β = {middle[halve][0].real:.6g} are too many to count, or a layer is too thick. "
                "Narrow beta, lower max_loss, or make a thick layer a half-space."
            )
        middles = _Points.at(function, middle[halve])
        starts = starts.chosen(halve).then(middles)
        ends = middles.then(ends.chosen(halve))
        owner = np.tile(owner[halve], 2)
