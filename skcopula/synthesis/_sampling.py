"""Drawing rows by rejection, in batches of bounded size."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._joint.joint import Joint
from .._runtime import Array, Workers, chunks, stop_if_abandoned
from ._given import Given
from ._model import Masked, SynthesisModel, batch_size
from ._refinement import find_threshold, keep_probabilities

_PILOT_DRAWS, _PILOT_ROWS, _MAX_PILOT_DRAWS = 5000, 200, 1_000_000
_MIN_PILOT_ROWS = 5
_MAX_DRAWS_PER_ROW = 200  # under a condition, past which refinement gives way
_TASK_BATCHES = 4


@dataclass(frozen=True)
class Sampler:
    """``rate`` is the expected fraction of the density's draws that end as rows."""

    model: SynthesisModel
    joint: Joint
    keep_missing: bool
    given: Given
    threshold: float
    rate: float

    @classmethod
    def of(cls, model: SynthesisModel, joint: Joint, keep_missing: bool) -> Self:
        """Without conditions."""
        threshold = model.refinement.threshold if model.refinement else 0.0
        return cls(model, joint, keep_missing, Given(), threshold, model.acceptance_rate)

    def under(self, given: Given, oversampling: float, rng: np.random.Generator) -> Self:
        """With conditions. A pilot run finds how often they are met, and the threshold."""
        model, size = self.model, min(_PILOT_DRAWS, batch_size(self.joint))
        draws = model.propose(self.joint, size, rng, given.native)
        given = given.with_radii(model, draws[model.is_valid(draws, given.positions)])
        sampler, parts, n_draws = replace(self, given=given), list[Array](), 0
        while (n_rows := sum(map(len, parts))) < _PILOT_ROWS and n_draws < _MAX_PILOT_DRAWS:
            parts.append(sampler.candidates(size, rng).observed)
            n_draws, size = n_draws + size, min(4 * size, batch_size(self.joint))
        if n_rows < _MIN_PILOT_ROWS:
            raise ValueError(
                f"Only {n_rows} of {n_draws:,} draws met the conditions on "
                f"{given.describe(model)}. They contradict each other or the rules in rules_, or "
                "lie outside the data. Widen them."
            )
        observed, rate = np.vstack(parts), n_rows / n_draws
        if model.refinement:
            log_odds = model.refinement.log_odds(model.codes(observed))
            oversampling = float(np.clip(_MAX_DRAWS_PER_ROW * rate, 1, oversampling))
            sampler = replace(sampler, threshold=find_threshold(log_odds, oversampling))
        # A condition can leave nothing but one real row, which the filter of copies then refuses.
        if not (kept := np.mean(sampler.keep_probabilities(observed))) > 0:
            raise ValueError(
                f"Every draw under the conditions on {given.describe(model)} is a copy of a unique "
                "real row. Widen them."
            )
        return replace(sampler, rate=rate * float(kept))

    def sample(self, n_rows: int, rng: np.random.Generator, workers: Workers) -> Array:
        """Rows of the user's columns."""
        result = np.empty((n_rows, len(self.model.columns)))
        parts = chunks(n_rows, int(_TASK_BATCHES * batch_size(self.joint) * self.rate))
        seeds = rng.integers(2**63, size=len(parts)).tolist()
        tasks = [(part.stop - part.start, seed) for part, seed in zip(parts, seeds, strict=True)]
        return np.concatenate(workers.map(self._sample, tasks, "draws"), out=result)

    def candidates(self, n_draws: int, rng: np.random.Generator) -> Masked:
        """Those of so many draws that keep the rules and meet the conditions."""
        model, given = self.model, self.given
        draws = given.moved(model, model.propose(self.joint, n_draws, rng, given.native))
        masked = model.mask(draws[model.keeps_rules(draws)], rng)
        # A value that will be missing may lie outside the range of the observed ones.
        rows = masked.observed if self.keep_missing else masked.complete
        is_met = given.holds(rows) & model.is_within_limits(rows, given.positions)
        return masked if is_met.all() else Masked(*(rows[is_met] for rows in masked))

    def keep_probabilities(self, observed: Array) -> Array:
        """Those of the refinement and of the filter of copies, for some candidates."""
        model, probabilities = self.model, np.ones(len(observed))
        if model.refinement:
            log_odds = model.refinement.log_odds(model.codes(observed))
            probabilities = keep_probabilities(log_odds, self.threshold)
        return probabilities * (model.copies.keep_probabilities(observed) if model.copies else 1)

    def _sample(self, n_rows: int, seed: int) -> Array:
        rng, parts = np.random.default_rng(seed), list[Array]()
        while (n_left := n_rows - sum(map(len, parts))) > 0:
            stop_if_abandoned()
            n_draws = min(int((n_left + 2 * n_left**0.5) / self.rate), batch_size(self.joint))
            complete, observed = self.candidates(n_draws, rng)
            is_kept = rng.random(len(observed)) < self.keep_probabilities(observed)
            parts.append((observed if self.keep_missing else complete)[is_kept][:n_left])
        return np.concatenate(parts)
