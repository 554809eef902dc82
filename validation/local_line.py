"""A short rival to the default, written on the public contract: a local line on the normal quantile plot.

Its slope multiplies the error of independent rows, times one design effect that is averaged over nine levels.
"""

import numpy as np
from scipy import special

import sppb

DECILES = np.arange(1, 10) / 10
WIDTH = 1.3  # Normal scores, times n^(−1/5).


def select(problem):
    counts = problem.cumulative.searchsorted(np.append(problem.p, DECILES) * problem.cumulative[-1])
    return sppb.Selection(0.0, linearised=True, cuts=np.clip(counts, 1, len(problem.values) - 1))


def standard_error(problem, drawn):
    y, shares, p, z = problem.values, problem.weights / problem.weights.sum(), problem.p, special.ndtri(problem.p)
    on_logs = y[0] > 0 and shares @ (y - shares @ y) ** 3 > 0
    scores, plotted = special.ndtri(shares.cumsum() - shares / 2), np.log(y) if on_logs else y
    near = shares * np.exp(-(((scores - z) * problem.effective_size**0.2 / WIDTH) ** 2) / 2)
    centred = scores - near @ scores / near.sum()
    slope = (near * centred) @ plotted / ((near * centred) @ centred) * (problem.estimate if on_logs else 1)
    levels = shares.cumsum()[drawn.cuts[1:] - 1]
    relative = np.mean(drawn.share_variances[1:] / (levels * (1 - levels)))
    return slope * np.sqrt(relative * p * (1 - p)) * np.sqrt(2 * np.pi) * np.exp(z * z / 2)


def finish(problems, replicates):
    return [
        sppb.Replicates(drawn.estimates, drawn.parameters, standard_error=standard_error(problem, drawn))
        for problem, drawn in zip(problems, replicates, strict=True)
    ]


LOCAL_LINE = sppb.Selector("local line", select, finish=finish, small_sample=True, interval="t")
