"""The Student copula, as a scale mixture of Gaussian ones.

The latent vector is T = Z / s, with Z ~ N(0, R) and s^2 ~ Gamma(df / 2, rate df / 2). So P(T in
box) = E[P(Z in s box)], which is integrated over each row's posterior of s.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._runtime import Array, chunks, stored
from ..boxes.conditioning import INTERVAL, POINT, cell_kinds
from ..boxes.gradients import Gradients, gradients
from ..boxes.integration import Integrator
from ..boxes.moments import SufficientStatistics, box_moments
from ..boxes.normal_mixtures import NormalMixtures
from ..boxes.probability import cell_moments, log_probability, marginal_log_masses
from ..boxes.streams import Seeds, stream_states, uniforms
from ..boxes.student_pair import student_rectangle
from ..boxes.student_scale import (
    PairMixing,
    gamma_rule,
    log_gamma_ratio,
    student_bounds,
    student_log_density,
    to_normal,
    to_student,
)
from .gaussian import GaussianCopula
from .protocol import QuantileSteps

_MAX_CELLS = 200_000  # of rows handled at once, each of which grows into a row per node


class ScaleNodes(NamedTuple):
    """A quadrature rule for each row's posterior of the scale s, with rows end to end."""

    row: Array  # (n_nodes,): the row that each node belongs to
    scale: Array  # (n_nodes,): s
    weight: Array  # (n_nodes,): posterior probabilities, which sum to 1 within a row
    lower: Array  # (n_nodes, n_axes): s times the Student bounds
    upper: Array  # (n_nodes, n_axes)
    log_probability: Array  # (n_rows,): of each box, with s integrated out


class StudentMixtures(NamedTuple):
    """Normal mixtures on the Student scale, as ``Conditionals`` in normal scores."""

    values: NormalMixtures
    df: float

    def take(self, which: Array) -> "StudentMixtures":
        """The mixtures at these indices."""
        return StudentMixtures(self.values.take(which), self.df)

    def survival(self, z: float | Array) -> Array:
        """P(Z > z)."""
        return self.values.survival(to_student(np.atleast_1d(z), self.df))

    def quantile(self, level: float | Array) -> Array:
        """The z with P(Z <= z) = level."""
        return to_normal(self.values.quantile(level), self.df)

    def max_abs_score(self) -> float:
        """Scores are never this far out."""
        return 0.0

    def expectation(self, values: Array, places: Array, widths: Array) -> Array:
        """As :meth:`NormalMixtures.expectation`."""
        kept = np.flatnonzero(np.abs(places) < 17)
        if not kept.size:
            return np.full(self.values.starts.size - 1, values[np.searchsorted(places, 0)])
        low, high = (
            to_student(places[kept] + side * widths[kept], self.df) for side in (-0.5, 0.5)
        )
        centres = to_student(places[kept], self.df)
        return self.values.expectation(values[kept[0] : kept[-1] + 2], centres, high - low)


@stored("df")
@dataclass(frozen=True, kw_only=True)
class StudentCopula(GaussianCopula):
    """Normal scores in, normal scores out; Student values exist only inside."""

    df: float

    def is_independent(self) -> bool:
        """Even uncorrelated Student values share their scale."""
        return False

    def pairs_above(self, cuts: Array) -> Array:
        """For each pair of axes, the probability that both exceed their ``cuts``."""
        boxes, mixing = self._quadrants(to_student(cuts, self.df)), PairMixing.build(self.df)
        return np.exp([student_rectangle(*box, mixing)[0] for box in boxes])

    def pearson(self, margins: Sequence[QuantileSteps]) -> None:
        """There is no series for it."""

    def leave_one_out(self, lower: Array, upper: Array, wanted: Array) -> None:
        """Each cell moves the scale, so there is no short cut."""

    def in_scores(self, mixtures: NormalMixtures) -> StudentMixtures:
        """From Student values to normal scores."""
        return StudentMixtures(mixtures, self.df)

    def log_ratio(self, lower: Array, upper: Array) -> Array:
        """Log P(box) - sum_j log P(side j), for each row."""
        joint = [
            self._nodes(lower[rows], upper[rows]).log_probability for rows in _row_chunks(lower)
        ]
        return np.concatenate(joint) - marginal_log_masses(lower, upper, self.df).sum(axis=1)

    def expected_scores(self, lower: Array, upper: Array) -> Array:
        """The mean normal score, from two moments of each cell at each scale."""
        result = np.zeros(lower.shape)
        abscissae, rule_weights = np.polynomial.hermite_e.hermegauss(8)
        for rows in _row_chunks(lower):
            nodes = self._nodes(lower[rows], upper[rows], max_nodes=10)
            moments = box_moments(
                self.correlation, nodes.lower, nodes.upper, nodes.weight, self.integrator
            )
            sd = np.sqrt(np.maximum(moments.variance, 0))
            for abscissa, rule_weight in zip(
                abscissae, rule_weights / rule_weights.sum(), strict=True
            ):
                scores = to_normal((moments.mean + abscissa * sd) / nodes.scale[:, None], self.df)
                np.add.at(result[rows], nodes.row, rule_weight * nodes.weight[:, None] * scores)
        return np.clip(result, lower, upper)

    def totals(self, lower: Array, upper: Array, weights: Array) -> SufficientStatistics:
        """EM's expected sufficient statistics of Z = s T, over a few scales."""
        value, mean, scatter = 0.0, np.zeros(lower.shape[1]), np.zeros_like(self.correlation)
        for rows in _row_chunks(lower):
            nodes = self._nodes(lower[rows], upper[rows], max_nodes=3)
            node_weights = weights[rows][nodes.row] * nodes.weight
            totals = super().totals(nodes.lower, nodes.upper, node_weights)
            value += weights[rows] @ nodes.log_probability
            mean, scatter = mean + totals.mean, scatter + totals.scatter
        return SufficientStatistics(float(value), mean, scatter)

    def latent_conditionals(
        self, lower: Array, upper: Array, wanted: Array
    ) -> tuple[Array, Array, NormalMixtures]:
        """As :meth:`conditionals`, on the Student scale."""
        wanted = np.broadcast_to(wanted, lower.shape) & np.isinf(lower) & np.isinf(upper)
        asked, parts = np.flatnonzero(wanted.any(axis=1)), []
        for rows in (asked[part] for part in _row_chunks(lower[asked])):
            nodes = self._nodes(lower[rows], upper[rows], max_nodes=12)
            at, columns, mixtures = super().latent_conditionals(
                nodes.lower, nodes.upper, wanted[rows][nodes.row]
            )
            factors = np.column_stack([nodes.weight[at], *[1 / nodes.scale[at]] * 2])
            mixtures.components[:] *= np.repeat(factors, np.diff(mixtures.starts), axis=0)
            cells, places = np.unique(nodes.row[at] * lower.shape[1] + columns, return_inverse=True)
            parts.append(mixtures.merge(places, cells.size))
        at_row, at_column = np.nonzero(wanted)
        return at_row, at_column, NormalMixtures.concatenate(parts)

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Unconditional draws."""
        normal = super().sample(n_samples, rng)
        return to_normal(
            normal / np.sqrt(rng.chisquare(self.df, (n_samples, 1)) / self.df), self.df
        )

    def sample_boxes(self, lower: Array, upper: Array, which: Array, rng: Seeds) -> Array:
        """Draw a scale from its posterior's nodes, then a normal vector in the scaled box."""
        result = np.empty((which.size, lower.shape[1]))
        needed, local = np.unique(which, return_inverse=True)
        states = stream_states(rng, which.size)
        u = uniforms(states, 1)[:, 0]
        for part in _row_chunks(lower[needed]):
            nodes = self._nodes(lower[needed[part]], upper[needed[part]])
            draws = np.flatnonzero((local >= part.start) & (local < part.stop))
            rows = local[draws] - part.start
            chosen = np.searchsorted(np.cumsum(nodes.weight), rows + u[draws])
            first, after = (np.searchsorted(nodes.row, rows, side) for side in ("left", "right"))
            chosen = np.clip(chosen, first, after - 1)
            normal = super().sample_boxes(nodes.lower, nodes.upper, chosen, states[draws])
            result[draws] = to_normal(normal / nodes.scale[chosen, None], self.df)
        return np.clip(result, lower[which], upper[which])

    def spearman(self) -> Array:
        """Average the Gaussian formula over the scales of three independent vectors."""
        squares, log_weights = gamma_rule(np.array(self.df / 2), 16)
        fraction = np.sqrt(squares[None, :] / np.add.outer(squares, squares))
        factors = (fraction[:, :, None] * fraction[:, None, :]).ravel()
        weights = np.exp(np.add.outer(np.add.outer(log_weights, log_weights), log_weights)).ravel()
        angles = np.linspace(-np.pi / 2, np.pi / 2, 721)  # the result is nearly linear between them
        curve = 6 / np.pi * np.arcsin(np.sin(angles)[:, None] * factors) @ weights
        between = np.interp(self.correlation, np.sin(angles), curve)
        return np.where(np.eye(self.correlation.shape[-1]), 1.0, between)

    def gradients(self, lower: Array, upper: Array, weights: Array) -> Gradients:
        """The total log ratio and its derivatives, which average those at each scale."""
        by_correlation = np.zeros_like(self.correlation)
        log_ratios = -marginal_log_masses(lower, upper, self.df).sum(axis=1)
        by_bound = np.zeros((2, *lower.shape))
        for rows in _row_chunks(lower):
            nodes = self._nodes(lower[rows], upper[rows])
            node_weights = weights[rows][nodes.row] * nodes.weight
            gaussian = gradients(
                self.correlation, nodes.lower, nodes.upper, node_weights, self.integrator
            )
            log_ratios[rows] += nodes.log_probability
            by_correlation += gaussian.correlation
            # Those ratios are to Gaussian margins at each scale. Add their gradients back.
            by_node = np.stack([gaussian.lower, gaussian.upper]) + _marginal_gradients(
                nodes.lower, nodes.upper
            )
            for total, gradient in zip(by_bound, by_node, strict=True):
                np.add.at(total[rows], nodes.row, gradient * (nodes.weight * nodes.scale)[:, None])
        z = np.nan_to_num(np.stack([lower, upper]), posinf=0, neginf=0)
        t = np.stack(student_bounds(z[0], z[1], self.df))
        jacobian = np.exp(student_log_density(z, np.inf) - student_log_density(t, self.df))
        marginal = _marginal_gradients(lower, upper)
        marginal[0] = np.where(
            lower == upper, -(self.df + 1) * t[0] / (self.df + t[0] ** 2) * jacobian[0], marginal[0]
        )
        by_lower, by_upper = by_bound * jacobian - marginal
        total = float(weights @ log_ratios)
        return Gradients(total, by_correlation, by_lower, by_upper, log_ratios)

    def _nodes(self, lower: Array, upper: Array, max_nodes: int = 24) -> ScaleNodes:
        """A rule for each row's posterior of the scale, around a gamma that is fitted to it."""
        lower, upper = student_bounds(lower, upper, self.df)
        shape, rate = self._fit_gamma(lower, upper)
        k = np.count_nonzero(cell_kinds(lower, upper) == INTERVAL, axis=1)
        sizes = np.minimum(np.select([k <= 2, k <= 6], [24, 10], 7), max_nodes)
        node_rows = np.repeat(np.arange(k.size), sizes)
        squares, log_weights = np.empty((2, node_rows.size))
        for size in np.unique(sizes):
            nodes, rule_log_weights = gamma_rule(shape[sizes == size], size)
            squares[sizes[node_rows] == size] = nodes.ravel()
            log_weights[sizes[node_rows] == size] = np.tile(rule_log_weights, len(nodes))
        squares /= rate[node_rows]
        log_weights += log_gamma_ratio(squares, self.df, shape[node_rows], rate[node_rows])
        scale = np.sqrt(squares)
        log_p, low, high = self._at_scale(
            lower[node_rows], upper[node_rows], scale, self.integrator
        )
        log_weights += log_p
        starts = np.cumsum(sizes) - sizes
        total = np.logaddexp.reduceat(log_weights, starts)
        return ScaleNodes(
            node_rows, scale, np.exp(log_weights - total[node_rows]), low, high, total
        )

    def _fit_gamma(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Match a gamma to the posterior of s^2 at three points, and repeat until it stays put."""
        quick = Integrator("ep", workers=self.integrator.workers.quiet())
        n_closed = (np.isfinite(lower) & np.isfinite(upper)).sum(axis=1)
        shape = (self.df + n_closed) / 2
        rate = (self.df + (np.clip(0, lower, upper) ** 2).sum(axis=1)) / 2
        active = np.arange(len(lower))
        for _ in range(12):
            centre, step = shape[active] / rate[active], shape[active] ** -0.5
            squares = centre * np.exp(np.array([[-1], [0], [1]]) * step)
            rows = np.tile(active, 3)
            log_p = self._at_scale(lower[rows], upper[rows], np.sqrt(squares.ravel()), quick)[0]
            below, middle, above = log_p.reshape(3, -1) + self.df / 2 * (np.log(squares) - squares)
            # In v = log(s^2 / centre), a gamma's log density is shape v - mean e^v.
            mean = np.maximum((2 * middle - below - above) / (2 * np.cosh(step) - 2), self.df / 4)
            new_shape = ((above - below) / 2 + mean * np.sinh(step)) / step
            new_shape = np.clip(new_shape, self.df / 2, 2 * (self.df + lower.shape[1]))
            shape[active], rate[active] = new_shape, mean / centre
            active = active[np.abs(np.log(new_shape / mean)) > step]
            if not active.size:
                break
        return shape, rate

    def _at_scale(
        self, lower: Array, upper: Array, scale: Array, integrator: Integrator
    ) -> tuple[Array, Array, Array]:
        """The log probability of Student boxes given the scale, and the normal boxes behind it."""
        log_jacobian = np.count_nonzero(cell_kinds(lower, upper) == POINT, axis=1) * np.log(scale)
        low, high = lower * scale[:, None], upper * scale[:, None]
        negligible = (lower < upper) & (high - low < 1e-6)  # a tiny scale makes points of cells
        if negligible.any():
            widths = np.where(negligible, (upper - lower) * scale[:, None], 1.0)
            log_jacobian += np.log(widths).sum(axis=1)
            low[negligible] = high[negligible] = (low[negligible] + high[negligible]) / 2
        quiet = replace(integrator, workers=integrator.workers.quiet())
        return log_probability(self.correlation, low, high, quiet) + log_jacobian, low, high


def make_copula(
    correlation: Array, df: float, integrator: Integrator | None = None
) -> GaussianCopula:
    """The Student copula, or the Gaussian one for infinite ``df``."""
    copula = GaussianCopula(correlation) if df == np.inf else StudentCopula(correlation, df=df)
    return copula.using(integrator or Integrator())


def _row_chunks(boxes: Array) -> list[slice]:
    return chunks(len(boxes), _MAX_CELLS // boxes.shape[1])


def _marginal_gradients(lower: Array, upper: Array) -> Array:
    """Derivatives of a cell's normal log mass in its two bounds, or of a point's log density."""
    log_mass = cell_moments(lower, upper)[0]
    at_lower, at_upper = (np.exp(student_log_density(b, np.inf) - log_mass) for b in (lower, upper))
    point = lower == upper
    return np.stack([np.where(point, -lower, -at_lower), np.where(point, 0.0, at_upper)])
