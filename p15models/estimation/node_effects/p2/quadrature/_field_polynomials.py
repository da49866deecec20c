"""The field that a node's partners exert on its effects, as a small polynomial.

A node's field F(a, b) is the sum of log k over its pairs, averaged over its partners' effects. Along one effect it is a
sum of softplus curves, so it is nearly linear in the one softplus curve that bends as it does. With s and t that
curve of each effect, scaled to the posterior's bulk, F is taken as a polynomial of degree two in each. That is exact
for a sparse network, where s and t are exponentials. The polynomial follows from its values at 3 x 3 *sites*.

Arrays have the node as their last axis, and the out and the in effect on their first.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from p15models._utils._typing import Bools, Floats

SITES = np.linspace(-1.0, 1.0, 3)
POWERS = len(SITES)
_VANDERMONDE = np.vander(SITES, increasing=True)
FROM_SITES = np.linalg.inv(np.kron(_VANDERMONDE, _VANDERMONDE))  # values at the sites to coefficients

_REACH = np.sqrt(3)  # outer sites stand this many standard deviations out, like those of a three-point Gauss rule
_NARROWEST, _WIDEST = 0.02, 3.0  # of that distance: differences must outweigh rounding, and the bulk must be covered
_LEAST_SATURATION, _MOST_SATURATION = 1e-4, 0.98  # beyond these the curve is an exponential, or a line
_DRIFT = 0.2  # the share of its width, or of _SMALL_WIDTH, by which a frame may miss the posterior
_SMALL_WIDTH = 0.5
_SATURATION_DRIFT = 0.05
_TRUSTED = 1.0  # how far beyond its sites a polynomial is followed in search of the mode
_MODE_STEPS = 30
_MODE_TOLERANCE = 1e-3  # of the last Newton step, in posterior standard deviations
_BATCH = 4096


def batches(n: int, size: int = _BATCH) -> Iterator[slice]:
    """Runs of nodes whose arrays stay in cache."""
    return (slice(start, start + size) for start in range(0, n, size))


def softplus(x: Floats) -> Floats:
    return np.log1p(np.exp(np.minimum(x, 700.0)))


class Frame(NamedTuple):
    """The variable (softplus(effect - bend) - middle) / half, which is -1 and 1 at ``centre`` -+ ``width``."""

    centre: Floats
    width: Floats
    bend: Floats
    middle: Floats
    half: Floats

    @classmethod
    def around(cls, centre: Floats, width: Floats, saturation: Floats) -> Frame:
        """``saturation`` is the curve's slope at the centre, which is the chance of the node's typical edge."""
        at_centre = logit(saturation)
        low = softplus(at_centre - width)
        high = softplus(at_centre + width)
        return cls(centre, width, centre - at_centre, (high + low) / 2, (high - low) / 2)

    def take(self, nodes: slice) -> Frame:
        return Frame(*(values[:, nodes] for values in self))

    def sites(self) -> Floats:
        """The effects (2, sites, nodes) at which the variable takes the values `SITES`."""
        curve = self.middle[:, None] + self.half[:, None] * SITES[:, None]
        return self.bend[:, None] + np.log(np.expm1(curve))

    def variables(self, effects: Floats) -> tuple[Floats, Floats, Floats]:
        """The variables at some ``effects``, with their first and second derivatives."""
        odds = np.exp(effects - self.bend)
        rest = 1 / (1 + odds)
        slope = odds * rest / self.half
        return (np.log1p(odds) - self.middle) / self.half, slope, slope * rest


class Slopes(NamedTuple):
    """A field's gradient (2, nodes) at a point, the diagonal of its Hessian, and the mixed derivative (nodes,)."""

    first: Floats
    second: Floats
    mixed: Floats

    @property
    def saturation(self) -> Floats:
        """That of the softplus curve which bends as the field does. Only half-known pairs can make a field fall."""
        bend = np.divide(self.second, self.first, out=np.full(self.first.shape, 0.5), where=self.first > 0)
        return np.clip(1 - bend, _LEAST_SATURATION, _MOST_SATURATION)

    def convex(self) -> Slopes:
        """The nearest without a negative curvature."""
        second = np.maximum(self.second, 0.0)
        largest = np.sqrt(second[0] * second[1])
        return Slopes(self.first, second, np.clip(self.mixed, -largest, largest))


@dataclass(frozen=True, eq=False)
class Fields:
    """F is the sum of ``coefficients`` [k, l] times s^k t^l, in the variables of the ``frame``."""

    frame: Frame
    coefficients: Floats

    def take(self, nodes: slice) -> Fields:
        return Fields(self.frame.take(nodes), self.coefficients[..., nodes])

    def slopes(self, effects: Floats) -> Slopes:
        (s, t), first, second = self.frame.variables(effects)
        in_t, by_s, by_ss = _with_derivatives(self.coefficients, s)
        _, F_t, F_tt = _with_derivatives(in_t, t)
        F_s, F_st, _ = _with_derivatives(by_s, t)
        F_ss, _, _ = _with_derivatives(by_ss, t)
        gradient = np.array([F_s, F_t])
        curvature = gradient * second + np.array([F_ss, F_tt]) * first**2
        return Slopes(gradient * first, curvature, F_st * first[0] * first[1]).convex()


def _with_derivatives(coefficients: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """A polynomial along the first axis, and its first two derivatives, by Horner's rule."""
    first = coefficients[-1]
    value = first * x + coefficients[-2]
    half_second = None
    for coefficient in coefficients[-3::-1]:
        half_second = first if half_second is None else half_second * x + first
        first = first * x + value
        value = value * x + coefficient
    assert half_second is not None
    return value, first, 2 * half_second


class Peak(NamedTuple):
    """Each posterior's mode in the spherical effects u, its curvature there, and the field's ``slopes``.

    The Laplace approximation of u is ``mode`` plus [[spread[0], 0], [spread[1], spread[2]]] times a standard normal.
    """

    mode: Floats
    spread: Floats
    slopes: Slopes

    def take(self, nodes: slice) -> Peak:
        return Peak(self.mode[:, nodes], self.spread[:, nodes], Slopes(*(part[..., nodes] for part in self.slopes)))

    def widths(self, root: Floats) -> Floats:
        """How far from the mode the outer sites of each effect belong."""
        first, across, second = self.spread
        variance = (root[:, :1] * first + root[:, 1:] * across) ** 2 + (root[:, 1:] * second) ** 2
        return np.clip(_REACH * np.sqrt(variance), _NARROWEST, _WIDEST)


def find_peak(fields: Fields, degrees: Floats, root: Floats, start: Floats) -> Peak:
    """The modes of degrees . effects - F(effects) - u . u / 2, where the effects are ``root`` u, from u = ``start``."""
    n = degrees.shape[1]
    peak = Peak(np.empty((2, n)), np.empty((3, n)), Slopes(np.empty((2, n)), np.empty((2, n)), np.empty(n)))
    for nodes in batches(n):
        found = _climb(fields.take(nodes), degrees[:, nodes], root, start[:, nodes])
        for whole, part in zip([*peak[:2], *peak.slopes], [*found[:2], *found.slopes]):
            whole[..., nodes] = part
    return peak


def _climb(fields: Fields, degrees: Floats, root: Floats, u: Floats) -> Peak:
    (a1, a2), (b1, b2) = root
    to_spherical = np.array(
        [[a1 * a1, b1 * b1, 2 * a1 * b1], [a1 * a2, b1 * b2, a1 * b2 + a2 * b1], [a2 * a2, b2 * b2, 2 * a2 * b2]]
    )
    centre = fields.frame.centre
    radius = fields.frame.width + _TRUSTED
    for _ in range(_MODE_STEPS):
        effects = root @ u
        inside = np.clip(effects, centre - radius, centre + radius)
        slopes = fields.slopes(inside)
        # Beyond the trusted range the field goes on as a parabola, which keeps the problem convex.
        beyond = effects - inside
        pull = slopes.first + slopes.second * beyond + slopes.mixed * beyond[::-1]
        gradient = root.T @ (degrees - pull) - u
        h11, h12, h22 = to_spherical @ np.vstack([slopes.second, slopes.mixed])
        h11 += 1
        h22 += 1
        determinant = h11 * h22 - h12**2
        step = np.array([h22 * gradient[0] - h12 * gradient[1], h11 * gradient[1] - h12 * gradient[0]]) / determinant
        u = u + step / np.maximum(np.abs(root @ step).max(axis=0), 1.0)
        if not (step * gradient).sum(axis=0).max() > _MODE_TOLERANCE**2:
            break
    first = np.sqrt(h22 / determinant)
    return Peak(u, np.array([first, -h12 / h22 * first, 1 / np.sqrt(h22)]), slopes)


def has_moved(frame: Frame, peak: Peak, root: Floats, drift: float = _DRIFT) -> Bools:
    """For each node, whether its posterior has left its frame."""
    missed = np.abs(root @ peak.mode - frame.centre) + np.abs(peak.widths(root) - frame.width)
    return np.logical_or(*(missed > drift * np.maximum(frame.width, _SMALL_WIDTH)))


def has_bent(frame: Frame, peak: Peak, root: Floats) -> Bools:
    """Whether its field bends otherwise than its frame's curve. The weaker the field, the less that matters."""
    own = 1 / (1 + np.exp(frame.bend - root @ peak.mode))
    return (np.abs(peak.slopes.saturation - own) * np.minimum(peak.slopes.first, 1.0) > _SATURATION_DRIFT).any(axis=0)


def reframed(fields: Fields, peak: Peak, root: Floats, is_stale: Bools) -> Fields:
    """New frames around some posteriors, with the bilinear fields that have the same slopes there.

    Each new frame makes the likelihood jump a little, which hinders the end of a search. So the others stay.
    """
    radius = fields.frame.width + _TRUSTED
    centre = np.clip(root @ peak.mode, fields.frame.centre - radius, fields.frame.centre + radius)
    fresh = bilinear(Frame.around(centre, peak.widths(root), peak.slopes.saturation), peak.slopes)
    frame = Frame(*(np.where(is_stale, new, old) for new, old in zip(fresh.frame, fields.frame)))
    return Fields(frame, np.where(is_stale, fresh.coefficients, fields.coefficients))


def bilinear(frame: Frame, slopes: Slopes) -> Fields:
    """The fields with these ``slopes`` at the frames' centres."""
    (s, t), first, _ = frame.variables(frame.centre)
    both = slopes.mixed / (first[0] * first[1])
    coefficients = np.zeros((POWERS, POWERS, len(s)))
    coefficients[1, 0] = slopes.first[0] / first[0] - both * t
    coefficients[0, 1] = slopes.first[1] / first[1] - both * s
    coefficients[1, 1] = both
    return Fields(frame, coefficients)
