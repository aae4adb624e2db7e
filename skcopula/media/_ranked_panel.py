"""Simulated people, ranked within each vehicle, so that many plans can be counted at once.

A person's exposures to a vehicle rise with their latent score, at any number of insertions. So
those who see it more than x times are the first so many in its ranking. Taking that number from
the margin, and not from the scores, removes the margins' simulation error.
"""

from typing import NamedTuple

import numpy as np

from .._runtime import Array, kernel


class RankedPanel(NamedTuple):
    """n people, V vehicles, up to M insertions, and L exposures to count as reached."""

    ranking: Array  # (V, n): the people, by falling latent score
    n_exposed: Array  # (V, M + 1, L): how many see m insertions more than x times
    remainders: Array  # (V, M + 1): each vehicle's own reach, less that after rounding to people

    @classmethod
    def of(cls, scores: Array, survival: Array) -> "RankedPanel":
        """From scores of shape (V, n), and P(X > x) in the shape of ``n_exposed``."""
        survival = np.maximum.accumulate(np.clip(survival, 0, 1), axis=1)
        survival, n_people = np.minimum.accumulate(survival, axis=2), scores.shape[1]
        n_exposed = np.rint(survival * n_people).astype(np.int64)
        remainders = (survival - n_exposed / n_people)[:, :, -1]
        ranking = np.argsort(-scores, axis=1).astype(np.uint32)
        return cls(ranking, n_exposed, remainders)

    def reach_table(self, insertions: Array) -> Array:
        """The plan's reach if vehicle v alone is changed to m insertions, of shape (V, M + 1).

        The remainders rank vehicles that are too rare for any simulated person to see.
        """
        counts = _count_reached(self.ranking, self.n_exposed, insertions)
        present = self.remainders[np.arange(insertions.size), insertions]
        return counts / self.ranking.shape[1] + self.remainders + (present.sum() - present)[:, None]

    def reach(self, insertions: Array) -> float:
        """The reach of one plan."""
        if not (bought := np.flatnonzero(insertions)).size:
            return 0.0
        among = RankedPanel(*(field[bought] for field in self))
        return float(among.reach_table(insertions[bought])[0, insertions[bought[0]]])


def pad_options(survival: Array, n_options: int) -> Array:
    """Put a row for no insertions first, and repeat the last row for those not for sale."""
    with_none = np.pad(survival, ((1, 0), (0, 0)))
    return np.pad(with_none, ((0, n_options - len(with_none)), (0, 0)), "edge")


@kernel
def _count_reached(ranking: Array, n_exposed: Array, insertions: Array) -> Array:
    n_vehicles, n_options, n_levels = n_exposed.shape
    totals, counts = np.zeros(ranking.shape[1], np.int32), np.zeros((n_vehicles, n_options))
    for v in range(n_vehicles):
        for x in range(n_levels):
            for person in ranking[v, : n_exposed[v, insertions[v], x]]:
                totals[person] += 1
    reached = 0
    for total in totals:
        reached += total >= n_levels
    for v in range(n_vehicles):
        people, present = ranking[v], n_exposed[v, insertions[v]]
        for x in range(n_levels):
            for person in people[: present[x]]:
                totals[person] -= 1
        # Those who lack x + 1 exposures without this vehicle are reached if it gives more than x.
        for x in range(n_levels):
            gained, start = 0, 0
            for m in range(n_options):
                for person in people[start : n_exposed[v, m, x]]:
                    gained += totals[person] == n_levels - 1 - x
                counts[v, m] += gained
                start = n_exposed[v, m, x]
        for x in range(n_levels):
            for person in people[: present[x]]:
                totals[person] += 1
        without = reached - counts[v, insertions[v]]
        for m in range(n_options):
            counts[v, m] += without
    return counts
