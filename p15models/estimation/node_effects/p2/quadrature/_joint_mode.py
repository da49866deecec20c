"""The joint mode of the effects, from which the mean field starts where it cannot find its own way.

In a dense network the posteriors are narrow and tightly linked, so the mean field's steps are sound only close to its
solution. The mode is that close, and its search is a concave problem.
"""

from __future__ import annotations

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2.quadrature._coupling import PairTerms, cost, cost_gradient
from p15models.estimation.node_effects.p2.quadrature._field_polynomials import Slopes
from p15models.likelihood.engines.mesh._likelihood import information_operator
from p15models.likelihood.engines.mesh._pair_sums import Operator
from p15models.likelihood.engines.mesh._pairs import Pairs
from p15models.pairs._design import Point

_MESH_TOLERANCE = 1e-5
_CLOSE = 0.03  # the longest last step, in log odds
_LONGEST_STEP = 3.0
_MOST_STEPS = 50
_MOST_HALVINGS = 10
_MOST_PRODUCTS = 100
_SOLVE_TOLERANCE = 1e-3


def joint_mode(terms: PairTerms, theta: Floats, root: Floats, start: Floats) -> tuple[Floats, Slopes] | None:
    """The spherical effects (2, units) at the mode, and the fields' slopes there. None if the search fails."""
    point = terms.design.point(theta)
    at = _Trial(terms, point, root, start)
    for _ in range(_MOST_STEPS):
        step = at.newton_step()
        reach = np.abs(root @ step).max()
        if not np.isfinite(reach):
            return None
        if reach < _CLOSE:
            return at.u, at.slopes
        step *= min(1.0, _LONGEST_STEP / reach)
        for _ in range(_MOST_HALVINGS):
            following = _Trial(terms, point, root, at.u + step)
            # The value is rough, so a slope that is still upward counts as well.
            if following.value > at.value or np.vdot(following.gradient, step) >= 0:
                break
            step /= 2
        at = following
    return None


def slopes_at(terms: PairTerms, theta: Floats, effects: Floats) -> Slopes:
    """The fields' slopes if all nodes had exactly these ``effects``."""
    return _Trial(terms, terms.design.point(theta), np.eye(2), effects).slopes


class _Trial:
    def __init__(self, terms: PairTerms, point: Point, root: Floats, u: Floats) -> None:
        self._terms = terms
        self._root = root
        self.u = u
        effects = root @ u
        out, into = terms.by_row(effects)
        self._sums = terms.sums(point, (out[None], into[None]), _MESH_TOLERANCE)
        by_row = self._sums.sweep(_cost_and_slopes, np.ones((1, 1, len(out))), mirror=(0, 2, 1, 4, 3, 5))[0]
        costs, first, second, mixed = np.split(terms.by_unit(by_row[:, 0]), [1, 3, 5])
        self.value = np.vdot(terms.degrees, effects) - (costs.sum() + np.vdot(u, u)) / 2
        self.gradient = root.T @ (terms.degrees - first) - u
        self.slopes = Slopes(first, second, mixed[0]).convex()

    def newton_step(self) -> Floats:
        """By conjugate gradients, preconditioned by each node's own block."""
        root = self._root
        _, (aa, bb), ab = self.slopes
        own = np.einsum("ai,abn,bj->ijn", root, np.array([[aa, ab], [ab, bb]]), root) + np.eye(2)[:, :, None]
        (h11, h12), (_, h22) = own
        inverse = np.array([[h22, -h12], [-h12, h11]]) / (h11 * h22 - h12**2)
        between = information_operator(self._sums)

        residual = self.gradient.copy()
        direction = _times(inverse, residual)
        step = np.zeros(residual.shape)
        size = np.vdot(residual, direction)
        goal = _SOLVE_TOLERANCE**2 * size
        for _ in range(_MOST_PRODUCTS):
            image = _times(own, direction) + self._between_nodes(between, direction)
            curvature = np.vdot(direction, image)
            if not curvature > 0:  # half-known pairs need not be concave
                return step if step.any() else direction
            step += size / curvature * direction
            residual -= size / curvature * image
            pushed = _times(inverse, residual)
            earlier = size
            size = np.vdot(residual, pushed)
            if size <= goal:
                break
            direction = pushed + size / earlier * direction
        return step

    def _between_nodes(self, between: Operator, u: Floats) -> Floats:
        terms = self._terms
        return self._root.T @ terms.by_unit(between(terms.by_row(self._root @ u)[None])[0])


def _times(blocks: Floats, u: Floats) -> Floats:
    return np.einsum("ijn,jn->in", blocks, u)


def _cost_and_slopes(pairs: Pairs) -> Floats:
    null, forward, backward, mutual = pairs.probabilities()
    variances = [(forward + mutual) * (null + backward), (backward + mutual) * (null + forward)]
    return np.array([cost(pairs), *cost_gradient(pairs)[:2], *variances, null * mutual - forward * backward])
