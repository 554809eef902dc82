"""The joint law of a table's quantiles against resampling unit by unit, on the smallest samples that its rule allows.

    python validation/joint_law.py [REPLICATES]

It prints the extremes, over a table's quantiles and over the differences of neighbouring rows, of the relative
difference in their MSEs. With 200,000 replicates, chance alone gives each about 0.5%.
"""

import sys
import warnings
from unittest import mock

import numpy as np

import sppb
from sppb.variance.bootstrap.joint_law import JointLaw

LEVELS = [0.1, 0.2, 0.5, 0.6, 0.9]
CLUSTER_SIZES = {"households": 3, "small clusters": 6, "large clusters": 20}
BOOTSTRAPS = {"plugin": {"bandwidth": "plugin"}, "auto": {"method": "bootstrap"}, "none": {"bandwidth": "none"}}


def sample_of(design, n):
    rng = np.random.default_rng(n)
    size, cluster = rng.lognormal(0, 0.4, n), np.arange(n) // CLUSTER_SIZES.get(design, 1)
    y = (
        np.sqrt(size)
        * rng.lognormal(3, 0.6, n)
        * (rng.lognormal(0, 0.35, n)[cluster] if design in CLUSTER_SIZES else 1)
    )
    if design == "households":  # Their members have one income and one weight.
        y, size = y[cluster], size[cluster]
    table = {"y": y, "w": 14.3 / size, "s": (size > 1) + 2 * (np.arange(n) % 2), "c": cluster, "h": cluster // 4}
    table |= {"N": np.bincount(table["s"])[table["s"]] * (11.0 + 5 * table["s"])}
    described = {
        "srswor": {"population_size": round(14.3 * n)},
        "stratified": {"strata": "s", "population_size": "N"},
        "clusters": {"weights": "w", "clusters": "c", "strata": "h", "single_unit": "adjust"},
    }.get("clusters" if design in CLUSTER_SIZES else design, {"weights": "w", "design": design})
    return sppb.Sample(table, **described)


def is_allowed(sample, options):
    with mock.patch.object(JointLaw, "block", autospec=True, side_effect=JointLaw.block) as block:
        sppb.quantile(sample, "y", LEVELS, n_resamples=2, rng=1, **options)
    return block.called


def mses(sample, options, replicates):
    errors = sppb.quantile(sample, "y", LEVELS, n_resamples=replicates, rng=1, progress=False, **options).errors
    return np.mean(errors**2, axis=1), np.mean(np.diff(errors, axis=0) ** 2, axis=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 200_000
    print("| Design | Bandwidth | n | Quantiles % | Differences % |\n|---|---|---|---|---|")
    for design in ("srswor", "stratified", "poisson", "systematic-pps", *CLUSTER_SIZES):
        for name, options in BOOTSTRAPS.items():
            n = next(n for k in range(60) if is_allowed(sample_of(design, n := int(200 * 1.1**k)), options))
            sample = sample_of(design, n)
            fast = mses(sample, options, 5 * count)
            with mock.patch.object(JointLaw, "of", return_value=None):
                slow = mses(sample, options, count)
            gaps = [100 * (a / b - 1) for a, b in zip(fast, slow, strict=True)]
            print(f"| {design} | {name} | {n:,} |", *(f"{g.min():+.1f} to {g.max():+.1f} |" for g in gaps), flush=True)
