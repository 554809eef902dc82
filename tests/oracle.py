"""Every figure by its definition, slowly, in rational arithmetic and plain loops. Nothing here comes from sppb.

A table is a list of rows, each a dict, with None for a missing value.
"""

import math
from collections import Counter
from fractions import Fraction
from itertools import accumulate, pairwise, product

EQUAL = Fraction(1, 10**11)  # The weights come as floats, so a sum that should equal p may miss it by their rounding.
OF_POVERTY = ("poverty-threshold", "poverty-rate", "poverty-gap", "median-of-poor")


def exact(pairs):
    return sorted((Fraction(value), Fraction(weight)) for value, weight in pairs)


def quantile(pairs, p, rule="hf2"):
    """The value at which the distribution function passes p for the last time. Where it equals p, the rule decides."""
    if p in (0, 1):
        return (max if p else min)(value for value, _ in exact(pairs))
    values = sorted({value for value, weight in exact(pairs) if weight})
    if rule == "hf7":
        pairs = sorted(exact(pairs), key=lambda pair: (pair[0], -pair[1]))
        places = list(accumulate((weight for _, weight in pairs[:-1]), initial=0))
        goal = Fraction(p) * places[-1]
        k = max(k for k, place in enumerate(places) if place <= goal)
        return pairs[k][0] + (goal - places[k]) / pairs[k][1] * (pairs[k + 1][0] - pairs[k][0])
    held = Counter()
    for value, weight in exact(pairs):
        held[value] += weight
    reached = [weight / sum(held.values()) for weight in accumulate(held[value] for value in values)]
    first = max((k + 1 for k, share in enumerate(reached) if share < Fraction(p) - EQUAL), default=0)
    last = max((k + 1 for k, share in enumerate(reached) if share <= Fraction(p) + EQUAL), default=0)
    return values[first] if rule == "math" else (values[first] + values[last]) / 2


def total(pairs, keep=lambda value: True):
    return sum(value * weight for value, weight in exact(pairs) if keep(value))


def share(pairs, keep):
    return sum(weight for value, weight in exact(pairs) if keep(value)) / sum(weight for _, weight in exact(pairs))


def gini(pairs):
    pairs = exact(pairs)
    differences = sum(abs(a - b) * v * w for (a, v), (b, w) in product(pairs, pairs))
    return differences / (2 * sum(w for _, w in pairs) * total(pairs)) if total(pairs) > 0 else None


def share_ratio(pairs, low, high):
    """The total above the quantile at `high`, over the total at or below the one at `low`."""
    lower, upper = quantile(pairs, low), quantile(pairs, high)
    bottom = total(pairs, lambda value: value <= lower)
    exists = bottom > 0 and any(value > upper for value, _ in pairs)
    return total(pairs, lambda value: value > upper) / bottom if exists else None


def lorenz(pairs, p):
    """The share of the total that the poorest `p` of the weight holds."""
    left, held = p * sum(weight for _, weight in exact(pairs)), 0
    for value, weight in exact(pairs):
        taken = min(weight, left)
        left, held = left - taken, held + taken * value
    return held / total(pairs) if total(pairs) > 0 else None


def ratio(a, b):
    return None if a is None or not b else a / b


def difference(a, b):
    return None if a is None or b is None else a - b


def average(pairs, function=lambda value: value):
    return sum(function(value) * weight for value, weight in pairs) / sum(weight for _, weight in pairs)


def fgt(power, triples):
    """Each triple is a value, its poverty line and its weight."""
    if power and any(line == 0 and value < 0 for value, line, _ in triples):
        return None
    return average(
        [((1 - value / line) ** power if power and value < line else value < line, w) for value, line, w in triples]
    )


def of_moments(name, pairs):
    mean, least = average(pairs), min(value for value, _ in pairs)
    if name == "sd":
        return math.sqrt(average(pairs, lambda value: (value - mean) ** 2))
    if least < 0 or mean == 0 or (least == 0 and name in ("mld", "atkinson", "geometric-mean")):
        return None
    if name == "theil":
        return average(pairs, lambda value: value and value / mean * math.log(value / mean))
    if name == "mld":
        return average(pairs, lambda value: math.log(mean / value))
    if name == "atkinson-0.5":
        return 1 - average(pairs, math.sqrt) ** 2 / mean
    geometric = math.exp(average(pairs, math.log))
    return geometric if name == "geometric-mean" else 1 - geometric / mean


def indicator(name, pairs, everyone, poverty_line=None, median_share=0.6):
    """`pairs` are the domain's values and weights, and `everyone` the whole sample's."""
    if name in ("fgt0", "fgt1", "fgt2"):
        threshold = median_share * float(quantile(pairs if poverty_line == "domain" else everyone, 0.5))
        return fgt(int(name[3]), [(value, threshold, weight) for value, weight in pairs])
    if name in ("theil", "mld", "atkinson", "atkinson-0.5", "geometric-mean", "sd"):
        return of_moments(name, pairs)
    if name in OF_POVERTY:
        line = poverty_line or ("domain" if name == "poverty-threshold" else "sample")
        threshold = median_share * float(quantile(everyone if line == "sample" else pairs, 0.5))
        poor = [(value, weight) for value, weight in pairs if value < threshold]
        if name in ("poverty-threshold", "poverty-rate"):
            return threshold if name == "poverty-threshold" else share(pairs, lambda value: value < threshold)
        median = quantile(poor, 0.5) if sum(weight for _, weight in poor) > 0 else None
        return median if name == "median-of-poor" else ratio(difference(threshold, median), threshold)
    if name in ("mean", "total"):
        return total(pairs) / (sum(weight for _, weight in exact(pairs)) if name == "mean" else 1)
    if name.startswith("share-"):
        low, high = (lorenz(pairs, Fraction(level[1:]) / 100) for level in name.split("-")[1:])
        return difference(high, low)
    if name == "iqr":
        return quantile(pairs, 0.75) - quantile(pairs, 0.25)
    if "/" in name:
        return ratio(*(quantile(pairs, int(level[1:]) / 100) for level in name.split("/")))
    if name == "median" or name[1].isdigit():
        return quantile(pairs, 0.5 if name == "median" else Fraction(name[1:]) / 100)
    if name == "gini":
        return gini(pairs)
    return share_ratio(pairs, *{"quintile-share-ratio": (0.2, 0.8), "palma": (0.4, 0.9)}[name])


def of_two_groups(name, first, second):
    """The ratio of two medians, or the first's shortfall as a share of the second."""
    a, b = quantile(first, 0.5), quantile(second, 0.5)
    return ratio(a if name == "median-ratio" else b - a, b)


def meeting_quantile(values, weights, p, quantile):
    """Harms and Duchesne's linear calibration on one quantile, with the sum of the weights kept."""
    carried = [value for value, weight in zip(values, weights, strict=True) if weight]
    last, following = max(v for v in carried if v <= quantile), min(v for v in carried if v > quantile)
    part = (Fraction(quantile) - last) / (following - last)
    shares = [1 if value <= last else part if value == following else 0 for value in values]
    mean = sum(w * share for w, share in zip(weights, shares, strict=True)) / sum(weights)
    variance = sum(w * (share - mean) ** 2 for w, share in zip(weights, shares, strict=True)) / sum(weights)
    slope = (Fraction(p) - mean) / variance
    return [w * (1 + slope * (share - mean)) for w, share in zip(weights, shares, strict=True)]


def final_weights(rows, design):
    """The weight of each row under the arguments of `Sample`: as given, or from the probabilities or the sizes."""

    def cell(row, name):
        return row[name] if isinstance(name, str) else name

    def listed(key):
        return design[key] if isinstance(design.get(key), list) else [design[key]] if key in design else []

    if "weights" in design:
        weights = [Fraction(row[design["weights"]] or 0) for row in rows]
    elif "pi" in design:
        weights = [1 / Fraction(row[design["pi"]]) for row in rows]
    else:
        weights, outer = [Fraction(1)] * len(rows), listed("strata")
        for size, unit in zip(listed("population_size"), listed("clusters") or ["id"], strict=True):
            groups = [tuple(row[name] for name in outer) for row in rows]
            drawn = Counter(group for group, _ in {(g, row[unit]) for g, row in zip(groups, rows, strict=True)})
            weights = [w * cell(row, size) / drawn[g] for w, g, row in zip(weights, groups, rows, strict=True)]
            outer = [*outer, unit]
    for name, counts in design.get("calibrate_to", {}).items():
        if not isinstance(counts, dict):
            weights = meeting_quantile([row[name] for row in rows], weights, *next(iter(counts.values.items())))
            continue
        sums = {label: sum(w for w, row in zip(weights, rows, strict=True) if row[name] == label) for label in counts}
        weights = [w * counts[row[name]] / sums[row[name]] for w, row in zip(weights, rows, strict=True)]
    return weights


def decide(condition, row):
    """True, False or None for a condition given as nested tuples, by Kleene's logic."""
    kind, *parts = condition
    if kind == "not":
        inner = decide(parts[0], row)
        return None if inner is None else not inner
    if kind in ("and", "or"):
        answers, decisive = [decide(part, row) for part in parts], kind == "or"
        return decisive if decisive in answers else None if None in answers else not decisive
    cell = row[parts[0]]
    if kind in ("is missing", "is not missing"):
        return (cell is None) == (kind == "is missing")
    if cell is None:
        return None
    return {
        "==": lambda: cell == parts[1],
        "!=": lambda: cell != parts[1],
        "<": lambda: cell < parts[1],
        ">=": lambda: cell >= parts[1],
        "in": lambda: cell in parts[1],
        "not in": lambda: cell not in parts[1],
    }[kind]()


def members(rows, weights, labels, condition=None):
    """The rows that carry weight in one domain, with their weights."""
    return [
        (row, weight)
        for row, weight in zip(rows, weights, strict=True)
        if weight > 0
        and all(row[name] == label for name, label in labels.items())
        and (condition is None or decide(condition, row))
    ]


def pairs_of(members, column):
    return [(row[column], weight) for row, weight in members if row[column] is not None]


def replicate_variance(estimate, replicates, factors, about_mean=False):
    """A replicate without a figure counts as the mean of the others."""
    known = [(figure, factor) for figure, factor in zip(replicates, factors, strict=True) if figure is not None]
    centre = sum(figure for figure, _ in known) / len(known) if about_mean else estimate
    return sum(factor * (figure - centre) ** 2 for figure, factor in known) * len(replicates) / len(known)


def rubin(estimates, variances, complete_df):
    """The pooled estimate and variance, the share due to imputation, and Barnard and Rubin's degrees of freedom."""
    m = len(estimates)
    mean = sum(estimates) / m
    between = (1 + 1 / m) * sum((estimate - mean) ** 2 for estimate in estimates) / (m - 1)
    variance = sum(variances) / m + between
    share = between / variance
    observed = (1 - share) * complete_df * (complete_df + 1) / (complete_df + 3)
    return mean, variance, share, 1 / (share**2 / (m - 1) + 1 / observed) if observed else math.nan


def cluster_variance(rows, scores, stratum, cluster, period=None):
    """Of the total of one score for each row, with clusters drawn with replacement.

    Each period of a stratum is a sample of its own, and a cluster adds up its deviations in all of them.
    """
    totals, deviations = {}, Counter()
    for row, score in zip(rows, scores, strict=True):
        totals.setdefault((row[stratum], row.get(period)), Counter())[row[cluster]] += score
    for (label, _), own in totals.items():
        for unit, total in own.items():
            deviations[label, unit] += (total - sum(own.values()) / len(own)) * math.sqrt(len(own) / (len(own) - 1))
    return sum(deviation**2 for deviation in deviations.values())


def linearised_variance(figure, rows, stratum, cluster, period=None):
    """Of `figure(multiplier)`, where `multiplier(row)` changes a row's weight, from its derivative in each cluster."""

    def unit(row):
        return row[stratum], row[cluster], row.get(period)

    step, examples = Fraction(1, 10**12), list({unit(row): row for row in rows}.values())

    def derivative(example):
        def multiplier(row):
            return 1 + step * (unit(row) == unit(example))

        return (figure(multiplier) - unchanged) / step

    unchanged = figure(lambda row: 1)
    return cluster_variance(examples, map(derivative, examples), stratum, cluster, period)


def predictions(rows, column, method, weight):
    """For each row, the prediction of its class "k" from the weighted respondents. Ratio and regression use "x"."""

    def predicted(label):
        known = [row for row in rows if row["k"] == label and not row["imputed"] and row[column] is not None]

        def mean(of):
            return sum(weight(row) * of(row) for row in known) / sum(map(weight, known))

        x, y = mean(lambda row: row["x"]), mean(lambda row: Fraction(row[column]))
        slope = {"mean": 0, "ratio": y / x}.get(method)
        if slope is None:
            slope = mean(lambda row: (row["x"] - x) * Fraction(row[column])) / mean(lambda row: (row["x"] - x) ** 2)
        return lambda row: y + slope * (row["x"] - x)

    of_class = {label: predicted(label) for label in {row["k"] for row in rows}}
    return [of_class[row["k"]](row) for row in rows]


def donors(rows, domain):
    """A hot deck's donors to a domain. Beyond its range "y" is None, or if chance explains those, the range's end."""
    least, most = min(row["y"] for row in domain), max(row["y"] for row in domain)
    classes = {row["k"] for row in domain if row["imputed"]}
    everyone = [row for row in rows if row["k"] in classes and not row["imputed"]]
    beyond = [row for row in everyone if not least <= row["y"] <= most]
    if len(beyond) <= min(Fraction(8, len(domain)), Fraction(1, 5)) * len(everyone):
        return [row | {"y": min(max(row["y"], least), most)} for row in everyone]
    return [row | {"y": None} if row in beyond else row for row in everyone]


def solve(matrix, vector):
    """By Gauss and Jordan's elimination. None if the matrix is singular."""
    rows = [[*map(Fraction, row), Fraction(value)] for row, value in zip(matrix, vector, strict=True)]
    for k in range(len(rows)):
        rows[k:] = sorted(rows[k:], key=lambda row: -abs(row[k]))
        if rows[k][k] == 0:
            return None
        pivot = [cell / rows[k][k] for cell in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows]


def adjusted_wald(estimates, covariance, df):
    """Korn and Graubard's F that some figures are equal, and its two degrees of freedom."""
    others = range(1, len(estimates))
    gaps = [estimates[k] - estimates[0] for k in others]
    matrix = [
        [covariance[j][k] - covariance[j][0] - covariance[0][k] + covariance[0][0] for k in others] for j in others
    ]
    wald, count = sum(a * b for a, b in zip(gaps, solve(matrix, gaps), strict=True)), len(gaps)
    return wald * (df - count + 1) / (df * count), count, df - count + 1


def nchs_flag(n, estimate, standard_error):
    """The 30/30 rule."""
    failed = ["unreliable: n < 30"] * (n < 30) + ["caution: cv >= 30%"] * (0 < standard_error >= 0.3 * abs(estimate))
    return "; ".join(failed) or None


def multistage_total(rows, score, stages):
    """A total and its unbiased variance, with simple random sampling at each stage (Cochran, 1977, chapters 10, 11).

    `stages` are pairs of columns: the sampled units, and how many there are to choose from.
    """
    if not stages:
        return sum(map(score, rows)), 0
    (unit, size), *later = stages
    labels = sorted({row[unit] for row in rows})
    parts = [multistage_total([row for row in rows if row[unit] == label], score, later) for label in labels]
    totals, within = zip(*parts, strict=True)
    n, big = len(labels), rows[0][size]
    spread = sum((t - sum(totals) / n) ** 2 for t in totals) / max(n - 1, 1)
    return big / n * sum(totals), big**2 * (1 - n / big) * spread / n + big / n * sum(within)


def variance_by_weights(figure, weights, clusters):
    """The variance of `figure(weights)` in one stratum of clusters drawn with replacement, by numerical derivatives."""

    def moved(cluster, factor):
        return figure([w * (factor if own == cluster else 1) for w, own in zip(weights, clusters, strict=True)])

    totals = [(moved(cluster, 1 + 1e-5) - moved(cluster, 1 - 1e-5)) / 2e-5 for cluster in set(clusters)]
    centre = sum(totals) / len(totals)
    return sum((total - centre) ** 2 for total in totals) * len(totals) / (len(totals) - 1)


def portions_in_groups(value, pairs, levels, ties="split"):
    """A value's portion in each group: how much of the levels that it spans lies between the group's two."""
    below, through = share(pairs, lambda other: other < value), share(pairs, lambda other: other <= value)
    if ties == "lower" or below == through:
        own = sum(quantile(pairs, level, "math") < value for level in levels)
        return [int(group == own) for group in range(len(levels) + 1)]
    spans = [min(through, high) - max(below, low) for low, high in pairwise([0, *map(Fraction, levels), 1])]
    return [span / (through - below) if span > EQUAL else 0 for span in spans]


def interpolated_quantile(pairs, p, bounds_of):
    """The agencies' L + (U − L)(p − F(L))/(F(U) − F(L)). In an open bracket it is that bracket's infinite bound."""
    held, below = Counter(), 0
    for value, weight in exact(pairs):
        held[bounds_of(value)] += weight / sum(weight for _, weight in exact(pairs))
    for (low, high), own in sorted(held.items()):
        if below + own >= Fraction(p) - EQUAL:
            return low + high if math.isinf(low + high) else low + (high - low) * float((Fraction(p) - below) / own)
        below += own
    return None
