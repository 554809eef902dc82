"""The default for quantiles in plain NumPy, written from docs/method.md. It shares no code with the package.

It takes a sample whose first-stage units were drawn with replacement within strata, and one domain of it.
"""

from itertools import pairwise

import numpy as np
from scipy import stats

normal = stats.norm


def slices(count):
    middles = normal.ppf((np.arange(count) + 0.5) / count)
    return middles / np.sqrt(np.mean(middles**2))


def doubt(misfit, tie):
    odds = (misfit / 3) ** 4 + (tie / 3) ** 4
    return odds / (1 + odds)


class Default:
    def __init__(self, y, w, stratum, cluster, inside, clustered):
        self.stratum, self.cluster, self.clustered = stratum, cluster, clustered
        self.y, self.s = y, w * inside / (w @ inside)
        self.values, group, counts = np.unique(y[inside], return_inverse=True, return_counts=True)
        self.shares, self.squares = (np.bincount(group, self.s[inside] ** k) for k in (1, 2))
        self.through, self.ties = self.shares.cumsum(), self.shares * (1 - 1 / counts)
        self.middles, self.rows, self.n = self.through - self.shares / 2, inside.sum(), 1 / self.squares.sum()
        units = [(len(set(cluster[stratum == h])), len(set(cluster[inside & (stratum == h)]))) for h in set(stratum)]
        self.design_df = sum(min(reached, drawn - 1) for drawn, reached in units)

    def quantile(self, p):
        lower, upper = (self.through[:-1].searchsorted(p + slack) for slack in (-1e-12, 1e-12))
        return (self.values[lower] + self.values[upper]) / 2

    def design_variance(self, scores):
        variance = 0.0
        for h in set(self.stratum):
            totals = [(self.s * scores)[self.cluster == c].sum() for c in set(self.cluster[self.stratum == h])]
            variance += len(totals) * np.var(totals, ddof=1)
        return variance

    def level_variance(self, p):
        """Step 1: the variance of the distribution function, and that of independent rows."""
        spread = 5 / np.sqrt(min(self.design_df, self.rows)) if self.clustered else 0.5 / np.sqrt(self.n)
        wanted = [
            p - 1 / self.rows,
            p + 1 / self.rows,
            *normal.cdf(normal.ppf(p) + spread * slices(5)[[0, 1, 3, 4]]),
        ]
        cuts = [np.argmin(np.abs(self.through[:-1] - level - 1e-13)) for level in wanted]
        levels = self.through[cuts]
        scores = [(self.y <= self.values[cut]) - self.through[cut] for cut in cuts]
        by_design, by_rows = sum(map(self.design_variance, scores)), np.array([self.s**2 @ one**2 for one in scores])
        independent = p * (1 - p) * np.mean(by_rows / (levels * (1 - levels)))

        def shape(level):
            return normal.pdf(normal.ppf(level)) * np.sqrt(level * (1 - level))

        excess = by_design - by_rows.sum()
        variance = independent + excess * (
            shape(p) / shape(levels).sum() if excess > 0 else independent / by_rows.sum()
        )
        return variance / (1 - min(self.design_variance(1.0), 1 / self.n, 0.5)), independent

    def spacing(self, lower, upper):
        rise = np.diff(np.interp([lower, upper], self.middles, self.values))[0]
        squares = np.diff(np.interp([lower, upper], self.middles, self.squares.cumsum() - self.squares / 2))[0]
        units = max((upper - lower) ** 2 / max(squares, 1e-18), 1)
        return np.log(max(rise, 1e-300) / (normal.ppf(upper) - normal.ppf(lower))) + 1 / (2 * units), units

    def ties_between(self, lower, upper):
        first, last = self.through[:-1].searchsorted([lower, upper])
        return self.ties[first : last + 1]

    def log_slope(self, p):
        """Step 2: the local line's value, its variance and its gradient."""
        ends = np.arcsin(np.sqrt([min(self.middles[0], 0.5), max(self.middles[-1], 0.5)]))
        edges = np.sin(np.linspace(*ends, 1 + max(int(np.pi / 2 * np.sqrt(self.n)), 3))) ** 2
        bins = list(pairwise(edges))
        logs, units = np.array([self.spacing(*one) for one in bins]).T
        steps = np.abs(np.diff(logs)) / np.sqrt(1 / units[1:] + 1 / units[:-1])
        misfits = np.minimum(np.append(np.inf, steps), np.append(steps, np.inf))
        trust = 1 - doubt(misfits, np.array([self.ties_between(a, b).max() / ((b - a) / 2) for a, b in bins]))
        distances = (normal.ppf(edges[:-1]) + normal.ppf(edges[1:])) / 2 - normal.ppf(p)
        weights = units * trust * normal.pdf(distances / (1.5 * self.n**-0.2))
        design = np.column_stack([np.ones(len(bins)), distances])
        of_logs, of_gradient = np.linalg.solve(design.T * weights @ design, design.T * weights)
        return of_logs @ logs, of_logs**2 @ (1 / units), of_gradient @ logs

    def reach(self, variance, independent, level):
        """Step 4: how many standard errors the interval reaches."""
        df, widening = self.design_df, 1.0
        if self.clustered:
            shares, squares = (np.bincount(self.cluster, self.s**k) for k in (1, 2))
            pairs, whole = shares**2 - squares, shares @ shares
            jackknife = (1 - 1 / np.count_nonzero(shares)) / (1 - np.minimum(shares, 0.5))
            luck = np.clip(np.sqrt(independent / variance), 1, 1 + np.sqrt(2 / df))
            widening = luck * np.sqrt(max(1 + pairs @ (jackknife**2 - 1) / whole, 1))
            df = min(df, max(whole**2 / (pairs @ pairs), 6))
        return stats.t.ppf((1 + level) / 2, df) * widening

    def figures(self, p, level=0.95):
        """The standard error, and the two ends of the interval."""
        (variance, independent), (log_slope, noise, _) = self.level_variance(p), self.log_slope(p)
        error, estimate, bounds = np.sqrt(variance), self.quantile(p), (p / 4, (3 + p) / 4)
        lower, upper = np.clip([p - 2 * error, p + 2 * error], *bounds)
        (observed, units), ties = self.spacing(lower, upper), self.ties_between(lower, upper)
        step = np.sqrt(np.sum(ties**3) / max(ties.sum(), upper - lower))
        rounding = step**2 * np.tanh(6 * np.sqrt(2 / np.pi) * error / step) / 6 if step else 0.0
        fitted = np.exp(log_slope - noise) / normal.pdf(normal.ppf(p)) * np.sqrt(variance + rounding)
        own = np.std([self.quantile(moved) for moved in np.clip(p + error * slices(32), *bounds)])
        say = doubt((observed - log_slope) * np.sqrt(units), ties.max() / error)
        standard_error, reach, ends = (1 - say) * fitted + say * own, self.reach(variance, independent, level), []
        for side, outer in ((-1, min), (1, max)):
            woodruff, held = (self.quantile(p + side * share * reach * error) for share in (1, 0.92))
            halfway = (woodruff + estimate + side * reach * standard_error) / 2
            ends.append(woodruff if ties.max() >= error / 2 else outer(halfway, held))
        return standard_error, max(ends[0], 0 if self.values[0] >= 0 else -np.inf), ends[1]

    def smoothed(self, p):
        """The estimate under `rule="smooth"` and its standard error, where no other level is asked for."""
        (log_slope, noise, gradient), z, raw = self.log_slope(p), normal.ppf(p), self.quantile(p)
        is_below = np.clip((p - self.through + self.shares) / self.shares, 0, 1)
        error = np.sqrt(self.squares @ (is_below * (1 - p) ** 2 + (1 - is_below) * p**2))
        tie, standard_error = self.ties_between(p - 2 * error, p + 2 * error).max(), self.figures(p)[0]
        weight = (self.ties_between(p, p).max() < error) / (1 + (tie / error) ** 4)
        levels = np.clip(normal.cdf(z + 2 * error * slices(32) / normal.pdf(z)), *self.middles[[0, -1]])
        steps, bend = normal.ppf(levels) - z, np.clip(gradient, -2, 2)
        carried = np.interp(levels, self.middles, self.values) - np.exp(log_slope) * np.expm1(bend * steps) / bend
        farthest = 0.75 * np.exp(log_slope - noise) * error / normal.pdf(z)
        move = weight * np.clip(np.average(carried, weights=np.exp(-bend * steps)) - raw, -farthest, farthest)
        estimate = np.clip(raw + np.clip(move, -2 * standard_error, 2 * standard_error), *self.values[[0, -1]])
        parts = normal.pdf(z) / normal.pdf(z + steps) / 32
        kept = parts @ (np.minimum.outer(levels, levels) - np.outer(levels, levels)) @ parts / (p * (1 - p))
        design_effect = max(self.level_variance(p)[0] / error**2, 1)
        return estimate, standard_error * np.sqrt(1 - weight * (1 - kept) / design_effect)


def gini_interval(y, level=0.95):
    """For rows drawn with replacement and equal chances, without ties."""
    y, n = np.sort(y), len(y)
    distances = np.abs(y[:, np.newaxis] - y).mean(axis=1)
    gini = distances.mean() / 2 / y.mean()
    influences = (distances - gini * (y.mean() + y)) / y.mean()
    skewness, kurtosis = ((influences**k).sum() / (influences @ influences) ** (k / 2) for k in (3, 4))
    critical = stats.t.ppf((1 + level) / 2, min(n - 1, max(2 / (kurtosis - 1 / n), 6)))
    standard_error, k = influences.std(ddof=1) / np.sqrt(n), int(np.sqrt(n))
    u, shape = y[-k - 1], min(np.log(y[-k:] / y[-k - 1]).mean(), 0.5)
    slope = (influences[-1] - influences[-k - 1]) / (y[-1] - u)
    unseen = slope * u * (k**shape / (1 - shape) - 1 - shape - shape * np.log(k)) / n
    lean = np.clip(skewness, -0.5, 0.5) * (2 * critical**2 + 1) / (6 * critical) + unseen / standard_error
    return gini + critical * standard_error * np.array([-max(1 - lean, 0.85), max(1 + lean, 0.85)])
