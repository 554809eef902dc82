"""Many samples of one population, stacked as strata so that one call estimates them all."""

from typing import NamedTuple

import numpy as np
from populations import COLUMNS, SURVEYS, survey

import sppb

TAKE = 12  # Rows of a cluster.
ROWS_AT_ONCE = 400_000


class Population(NamedTuple):
    """Values, which lie cluster by cluster if there are any `sizes` of clusters."""

    name: str
    y: np.ndarray
    sizes: np.ndarray | None = None

    def draw(self, rng, count, n):
        """The rows of some samples of n rows, or of n clusters by their size. Both are drawn with replacement."""
        if self.sizes is None:
            return rng.integers(len(self.y), size=(count, n))
        drawn = rng.choice(len(self.sizes), (count, n), p=self.sizes / self.sizes.sum()).repeat(TAKE, axis=1)
        return (self.sizes.cumsum() - self.sizes)[drawn] + rng.integers(self.sizes[drawn])

    def whole(self):
        return sppb.Sample({"y": self.y}, population_size=len(self.y))

    def estimated(self, call, n, count, seed, **columns):
        """The estimate, the MSE and the two ends from `call(sample, by=)`, each as an array of samples by figures."""
        rng, each, found = np.random.default_rng(seed), n * (1 if self.sizes is None else TAKE), []
        for first in range(0, count, step := max(ROWS_AT_ONCE // each, 1)):
            rows = self.draw(rng, min(step, count - first), n)
            table = {name: values[rows.ravel()] for name, values in ({"y": self.y} | columns).items()}
            table |= {"t": np.arange(rows.size) // each, "c": np.arange(rows.size) // TAKE, "w": np.ones(rows.size) * 9}
            result = call(
                sppb.Sample(table, weights="w", strata="t", clusters=None if self.sizes is None else "c"), by="t"
            )
            found.append(np.reshape([result.estimate, result.mse, result.low, result.high], (4, len(rows), -1)))
        return np.concatenate(found, axis=1)


def of_single_rows(options):
    for file, column, half, positive in COLUMNS:
        if half == options.half:
            y = survey(options.data, f"surveys/{file}.csv.gz", (column,))[column].astype(float)
            yield Population(f"{file.split('_')[0]} {column}", y[y > 0] if positive else y[~np.isnan(y)])


def of_clusters(options):
    for name, (half, file, column, clusters, _) in SURVEYS.items():
        if half == options.half:
            table = survey(options.data, file, (column, clusters))
            y, cluster = (table[key][~np.isnan(table[column] * 1.0)] for key in (column, clusters))
            yield Population(name, y[cluster.argsort(kind="stable")] * 1.0, np.unique(cluster, return_counts=True)[1])


def mean_with_error(cells, digits):
    """Each cell has a row for each sample, whose mean it is. The cells of a scenario share their samples."""
    count = sum(cell.shape[1] for cell in cells)
    variance = sum(cell.sum(axis=1).var() / len(cell) for cell in cells)
    return f"{sum(cell.mean(axis=0).sum() for cell in cells) / count:.{digits}f} ({variance**0.5 / count:.{digits}f})"


def ratio_of_means(above, below):
    """A row for each sample, whose mean is the ratio and whose variance is that of its linearisation."""
    ratio = above.mean(axis=0) / below.mean(axis=0)
    return ratio + (above - ratio * below) / below.mean(axis=0)
