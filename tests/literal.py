"""The paper's algorithms as written, slowly, with the pseudo-population built. Nothing here comes from sppb."""

import numpy as np


def quantile(values, weights, p):
    order = values.argsort()
    shares = weights[order].cumsum() / weights.sum()
    k = (shares >= p - 1e-12).argmax()  # The first to reach p.
    return (values[order[k]] + values[order[k + 1]]) / 2 if abs(shares[k] - p) <= 1e-12 else values[order[k]]


def where(flags):
    return flags.nonzero()[0]


def labels(strata):
    return sorted(set(strata.tolist()))


def srswor(pi, rng):
    return rng.permutation(len(pi))[: int(pi.sum() + rng.random())]


def poisson(pi, rng):
    return where(rng.random(len(pi)) < pi)


def systematic_pps(pi, rng):
    order = rng.permutation(len(pi))
    crossed = np.floor(np.concatenate([[0], pi[order].cumsum()]) + rng.random())
    return order[crossed[1:] > crossed[:-1]]


DESIGNS = {"srswor": srswor, "poisson": poisson, "systematic-pps": systematic_pps}
NOISE = {
    "gaussian": lambda rng, size: rng.standard_normal(size),
    "epanechnikov": lambda rng, size: (2 * rng.beta(2, 2, size) - 1) * 5**0.5,
}


def proportional(size, n):
    """Probabilities proportional to size that add up to n, capped at 1."""
    pi, capped = n * size / size.sum(), np.zeros(len(size), bool)
    while (pi > 1).any():
        capped |= pi >= 1
        pi = np.where(capped, 1.0, (n - capped.sum()) * size / max(size[~capped].sum(), 1e-300))
    return pi


def pseudo_population(pi, strata, design, rng):
    """Steps 1 and 2: for each unit of the pseudo-population, the sampled unit that it copies."""
    whole = np.floor(1 / pi + 1e-9)
    parts = [np.arange(len(pi)).repeat(whole.astype(int))]
    for stratum in labels(strata):
        units = where(strata == stratum)
        parts.append(units[DESIGNS[design](np.maximum(1 / pi[units] - whole[units], 0), rng)])
    return np.concatenate(parts)


def resample(origin, pi, strata, design, rng):
    """Step 5: the positions drawn from a pseudo-population, and the probabilities with which they were drawn."""
    rescaled = pi[origin]
    while True:
        parts = []
        for stratum in labels(strata):
            units = where(strata[origin] == stratum)
            if design != "poisson" and len(free := units[pi[origin[units]] < 1]):
                rescaled[free] = proportional(pi[origin[free]], len(where((strata == stratum) & (pi < 1))))
            parts.append(units[DESIGNS[design](rescaled[units], rng)])
        if len(drawn := np.concatenate(parts)):
            return drawn, rescaled[drawn]


def algorithm_1(y, pi, strata, design, h, statistic, size, rng, kernel="gaussian"):
    """Replicates of the estimate's error, with one in each row."""
    errors, h = [], np.full(len(y), h)
    for _ in range(size):
        origin = pseudo_population(pi, strata, design, rng)
        values = y[origin] + h[origin] * NOISE[kernel](rng, len(origin))
        drawn, used = resample(origin, pi, strata, design, rng)
        errors.append(np.subtract(statistic(values[drawn], 1 / used), statistic(values, np.ones(len(values)))))
    return np.array(errors)


def algorithm_2(y, pi, strata, design, h, statistic, outer, inner, rng):
    """The variance within each of `outer` pseudo-populations, each smoothed once."""
    variances = []
    for _ in range(outer):
        origin = pseudo_population(pi, strata, design, rng)
        values = y[origin] + h * rng.standard_normal(len(origin))
        draws = [resample(origin, pi, strata, design, rng) for _ in range(inner)]
        variances.append(np.var([statistic(values[drawn], 1 / used) for drawn, used in draws], ddof=1))
    return np.array(variances)


def double_bootstrap(y, pi, strata, design, constants, p, outer, inner, rng):
    """The first-level squared errors and the second-level MSEs, for each replicate and each constant."""

    def level(values, h, pi, strata):
        origin = pseudo_population(pi, strata, design, rng)
        smoothed = values[:, origin] + h[:, origin] * rng.standard_normal(len(origin))
        drawn, used = resample(origin, pi, strata, design, rng)
        errors = [quantile(row[drawn], 1 / used, p) - quantile(row, np.ones(len(row)), p) for row in smoothed]
        return np.square(errors), (smoothed[:, drawn], h[:, origin[drawn]], used, strata[origin[drawn]])

    h = np.outer(constants, np.bincount(strata)[strata] ** -0.2)
    squares, mses = [], []
    for _ in range(outer):
        square, as_sample = level(np.tile(y, (len(constants), 1)), h, pi, strata)
        squares.append(square)
        mses.append(np.mean([level(*as_sample)[0] for _ in range(inner)], axis=0))
    return np.array(squares), np.array(mses)


def two_stages(cluster, cluster_copies, unit_copies, group, weights, rng):
    """A replicate of a post-stratified sample of equal clusters, with simple random sampling at both stages.

    Returns the row that each unit of the pseudo-population copies, those units' weights, the positions drawn from it,
    and their weights. A drawn cluster is drawn within only with its own inclusion probability.
    """

    def size(n, copies):
        return n - (rng.random() < (1 - 1 / copies) ** 2)  # The small-sample correction.

    rows = cluster.argsort(kind="stable").reshape(cluster.max() + 1, -1)
    clusters, each = rows.shape
    origin = np.tile(rows, (cluster_copies, unit_copies))  # A line for each cluster of the pseudo-population.
    drawn, used = [], []
    for c in rng.permutation(len(origin))[: size(clusters, cluster_copies)]:
        redrawn = rng.random() < 1 / cluster_copies
        within = rng.permutation(each * unit_copies)[: size(each, unit_copies)] if redrawn else np.arange(each)
        drawn.append(c * each * unit_copies + within)
        used += [1 / len(within)] * len(within)
    origin, drawn = origin.ravel(), np.concatenate(drawn)
    copy_weights, groups = weights[origin] / (cluster_copies * unit_copies), group[origin]
    used = used * copy_weights[drawn]
    factors = np.bincount(groups, copy_weights) / np.bincount(groups[drawn], used)
    return origin, copy_weights, drawn, used * factors[groups[drawn]]


def imputed_again(y, flag, classes, copies, method, h, statistic, size, rng):
    """The errors for a simple random sample with a whole number of `copies`, after a hot deck or mean imputation.

    A non-respondent's copies get their true values from a Bayesian bootstrap of the population's respondents.
    """
    origin, errors = np.repeat(np.arange(len(y)), copies), []
    flag, classes = flag[origin], classes[origin]
    for _ in range(size):
        true = y[origin]
        for label in np.unique(classes):
            known, unknown = true[(classes == label) & ~flag], (classes == label) & flag
            true[unknown] = rng.choice(known, unknown.sum(), p=rng.dirichlet(np.ones(len(known))))
        true = true + h * rng.normal(size=len(true))
        drawn = rng.permutation(len(true))[: len(y)]
        values = true[drawn]
        for label in np.unique(classes):
            known, unknown = values[(classes[drawn] == label) & ~flag[drawn]], (classes[drawn] == label) & flag[drawn]
            values[unknown] = rng.choice(known, unknown.sum()) if method == "hot-deck" else known.mean()
        errors.append(statistic(values) - statistic(true))
    return np.array(errors)
