"""What a copula must answer. Bounds, draws and answers are all normal scores.

``lower`` and ``upper`` have a row for each box and a column for each latent axis. Equal bounds are
a point, and ``(-inf, inf)`` is a missing value.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from ..._runtime import Array, chunks
from ..boxes.integration import Integrator
from ..boxes.streams import Seeds

_BLOCK_CELLS = 2_000_000


class Conditionals(Protocol):
    """The distributions of some missing scores Z, each given the rest of its row."""

    def take(self, which: Array) -> "Conditionals":
        """Some of them, all on one axis."""

    def survival(self, z: float) -> Array:
        """P(Z > z)."""

    def quantile(self, level: float) -> Array:
        """The z with P(Z <= z) = level."""

    def max_abs_score(self) -> float:
        """The largest |z| at which :meth:`expectation` needs g, if that is beyond 37."""

    def expectation(self, values: Array, places: Array, widths: Array) -> Array:
        """E[g(Z)], where g steps from ``values[i]`` to ``values[i + 1]`` at ``places[i]``."""


class RowwiseConditionals(Conditionals, Protocol):
    """Conditionals that also take a threshold, or a level, for each distribution."""

    def take(self, which: Array) -> "RowwiseConditionals":
        """Some of them, all on one axis."""

    def survival(self, z: float | Array) -> Array:
        """P(Z > z)."""

    def quantile(self, level: float | Array) -> Array:
        """The z with P(Z <= z) = level."""


class QuantileSteps(NamedTuple):
    """A margin's quantile function as steps at normal scores, and the margin's variance."""

    places: Array  # (n_steps,): the normal score of each step
    heights: Array  # (n_steps,): its jump, on the data's scale
    variance: float


class Copula(Protocol):
    """The dependence of standard normal scores. Inherit from it to get the optional answers."""

    @abstractmethod
    def latent_correlation(self) -> Array:
        """A correlation for each pair of axes, as the plots show it."""

    @abstractmethod
    def log_ratio(self, lower: Array, upper: Array) -> Array:
        """Log P(box) - sum_j log P(side j), for each row. At a point, the log copula density."""

    @abstractmethod
    def expected_scores(self, lower: Array, upper: Array) -> Array:
        """The mean of every score, given the box."""

    @abstractmethod
    def conditionals(
        self, lower: Array, upper: Array, wanted: Array
    ) -> tuple[Array, Array, Conditionals]:
        """The rows, axes and distributions of the missing cells that are ``wanted``.

        ``wanted`` is a mask that broadcasts to the shape of the bounds.
        """

    @abstractmethod
    def sample_boxes(self, lower: Array, upper: Array, which: Array, rng: Seeds) -> Array:
        """A draw inside the box of each row listed in ``which``."""

    @abstractmethod
    def subset(self, axes: list[int]) -> "Copula":
        """The copula of some axes. For a posterior, that at its mean."""

    # The rest are optional.

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Unconditional draws."""
        free = np.full((1, len(self.latent_correlation())), np.inf)
        return self.sample_boxes(-free, free, np.zeros(n_samples, dtype=np.int64), rng)

    def log_ratios_across(
        self, lower: Array, upper: Array, axes: slice, low: Array, high: Array
    ) -> Array:
        """Log ratios of shape (n_rows, n_boxes), with ``axes`` set to each box in turn.

        ``low`` and ``high`` have a row for each of those boxes.
        """
        result = np.empty((len(lower), len(low)))
        for part in chunks(len(lower), _BLOCK_CELLS // (len(low) * lower.shape[1])):
            tiled_lower, tiled_upper = (
                bound[part].repeat(len(low), axis=0) for bound in (lower, upper)
            )
            shape = part.stop - part.start, 1
            tiled_lower[:, axes], tiled_upper[:, axes] = np.tile(low, shape), np.tile(high, shape)
            result[part] = self.log_ratio(tiled_lower, tiled_upper).reshape(-1, len(low))
        return result

    def leave_one_out(
        self, lower: Array, upper: Array, wanted: Array
    ) -> tuple[Array, Array, Conditionals] | None:
        """Leave-one-out :meth:`conditionals` of observed cells, for those that have a short cut.

        ``wanted`` marks axes.
        """
        return None

    def cells_per_row(self, n_missing: float) -> int:
        """About how many numbers a row with so many missing cells takes, to bound memory."""
        return 1

    def attributes(self) -> dict[str, Array | None]:
        """The fitted attributes under which an estimator shows this copula."""
        return {"correlation_": self.latent_correlation()}

    def using(self, integrator: Integrator) -> "Copula":
        """The same copula, integrated by this method and these workers."""
        return self

    def is_independent(self) -> bool:
        """Whether the axes are known to be independent."""
        return False

    def is_symmetric(self) -> bool:
        """Whether a draw is known to be as likely as its negative."""
        return False

    def one_draw(self, rng: np.random.Generator) -> "Copula":
        """A copula for one whole imputation: for a posterior, a draw from it."""
        return self

    def posterior_draws(self, count: int) -> Sequence["MatrixCopula"]:
        """The copulas at up to ``count`` posterior draws; none if there is no posterior."""
        return []

    def pairs_above(self, cuts: Array) -> Array:
        """P(Z_i > cuts[i], Z_j > cuts[j]) for each pair, in the order of ``np.triu_indices``."""
        pairs, upper = np.transpose(np.triu_indices(cuts.size, 1)), np.full((1, 2), np.inf)
        ratios = [self.subset(list(pair)).log_ratio(cuts[pair][None], upper)[0] for pair in pairs]
        return np.exp(ratios + special.log_ndtr(-cuts)[pairs].sum(axis=1))

    def pearson(self, margins: Sequence[QuantileSteps]) -> Array | None:
        """The correlations on the margins' own scales, or None if they must be simulated."""
        return None

    def total_masses(self, axes: list[int], masses: list[Array], moved: list[bool]) -> Array | None:
        """The distribution of a sum of counts, or None if it must be simulated.

        ``masses`` has each count's probabilities of 0, 1, ... They are its fitted ones unless it
        was ``moved``.
        """
        return None


class MatrixCopula(Copula, Protocol):
    """A copula that one correlation matrix sets."""

    @abstractmethod
    def at(self, correlation: Array) -> "MatrixCopula":
        """The same kind of copula with another matrix."""
