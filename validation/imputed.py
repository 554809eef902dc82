"""The default when 30% of the values were imputed, with the flag and without.

    python validation/imputed.py DATA_FOLDER [--samples 400] [--only hot-deck] [--bandwidth none] [--figures gini iqr]

Units fail to respond at random, with chances of 20, 30 and 40% in three imputation classes. Each sample is then imputed
here, by plain code. Quantile rows are means over five levels from 0.1 to 0.9. Monte Carlo errors are in brackets.
"""

import warnings
from functools import partial

import numpy as np
from common import arguments, print_table, wanted
from drawn_by_hand import LEVELS, quantiles
from populations import survey
from scipy import stats

import sppb

CHANCES = np.array([0.2, 0.3, 0.4])


def impute(table, method, rng):
    """The table with a flag, and with y imputed within each class."""
    y, x, w = table["y"].astype(float), table["x"], table["w"]
    flag = rng.random(len(y)) < CHANCES[table["class"]]
    for label in range(len(CHANCES)):
        known, unknown = (np.flatnonzero((table["class"] == label) & (flag == side)) for side in (False, True))
        if method == "hot-deck":
            y[unknown] = rng.choice(y[known], len(unknown), p=w[known] / w[known].sum())
        elif method == "regression":
            y[unknown] = np.polyval(np.polyfit(x[known], y[known], 1, w=np.sqrt(w[known])), x[unknown])
        else:
            size = x if method == "ratio" else np.ones(len(y))
            y[unknown] = size[unknown] * (w[known] @ y[known]) / (w[known] @ size[known])
    return table | {"y": y, "flag": flag}


def simple(n, population, rng):
    rows = rng.choice(len(population["y"]), n, replace=False)
    table = {name: column[rows] for name, column in population.items()}
    return table | {"w": np.full(n, len(population["y"]) / n)}, {"weights": "w"}


def clustered(n, clusters, population, rng):
    """Whole clusters, with replacement."""
    members = [clusters[k] for k in rng.integers(len(clusters), size=n)]
    table = {name: column[np.concatenate(members)] for name, column in population.items()}
    table |= {"cluster": np.repeat(np.arange(n), list(map(len, members))), "w": np.full(len(table["y"]), 50.0)}
    return table, {"weights": "w", "clusters": "cluster"}


def with_classes(y, x, **more):
    """The classes are thirds of x. The domain has nothing to do with either."""
    rng = np.random.default_rng(0)
    table = {name: column[np.isfinite(y + x)] for name, column in {"y": y, "x": x, **more}.items()}
    size = len(table["y"])
    return table | {"class": table["x"].argsort(kind="stable").argsort() * 3 // size, "domain": rng.random(size) < 0.4}


def cases(data):
    """Each with its name, its population, its way of sampling, and the domain studied."""
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 0.5, 20_000)
    incomes = with_classes(x * rng.lognormal(0, 0.5, len(x)), x)
    schools = survey(data, "apipop.csv", ("api.stu", "enroll"))
    homes = survey(data, "surveys/vlss_1997.csv.gz", ("expenditure", "food", "commune"))
    yield "incomes, n = 400", incomes, partial(simple, 400), None
    yield "a domain of them, n = 1,000", incomes, partial(simple, 1000), "domain"
    yield (
        "half of 2,000 incomes",
        {name: column[:2000] for name, column in incomes.items()},
        partial(simple, 1000),
        None,
    )
    yield "schools, n = 500", with_classes(schools["api.stu"], schools["enroll"]), partial(simple, 500), None
    villages = with_classes(homes["expenditure"], homes["food"], cluster=homes["commune"])
    members = [np.flatnonzero(villages["cluster"] == label) for label in np.unique(villages["cluster"])]
    yield "VLSS, 50 clusters", villages, partial(clustered, 50, members), None


def figures(table, where, figure):
    inside = table[where] if where else slice(None)
    y, w = table["y"][inside], table.get("w", np.ones(len(table["y"])))[inside]
    if figure == "gini":
        y, shares = np.sort(y), w[y.argsort()] / w.sum()
        return np.array([(shares * y) @ (2 * shares.cumsum() - shares) / (shares @ y) - 1])
    if figure == "iqr":
        return np.diff(quantiles(y, w)[np.isin(LEVELS, [0.25, 0.75])])
    return quantiles(y, w) if figure == "quantiles" else np.array([w @ y / w.sum()])


def measure(options, population, draw, where, method, figure):
    rng, truth = np.random.default_rng(options.seed), figures(population, where, figure)

    def completed():
        table, design = draw(population, rng)
        return impute(table, method, rng), design

    def analysed(table, design, **more):
        sample = sppb.Sample(table, **design, **more)
        keywords = {"where": where, "bandwidth": options.bandwidth, "n_resamples": options.n_resamples, "rng": rng}
        if figure == "quantiles":
            return sppb.quantile(sample, "y", LEVELS, workers=1, progress=False, **keywords)
        return sppb.indicator(sample, "y", [figure], workers=1, progress=False, **keywords)

    squares = np.array([(figures(completed()[0], where, figure) - truth) ** 2 for _ in range(options.truth)])
    auxiliary = "x" if method in ("ratio", "regression") else None
    imputed = sppb.Imputed("y", flag="flag", method=method, classes="class", auxiliary=auxiliary)
    drawn, row = [completed() for _ in range(options.samples)], {}
    for title, described in [("", imputed), (" without the flag", None)]:
        results = [analysed(*one, imputed=described) for one in drawn]
        ratios = (np.array([result.mse for result in results]) / squares.mean(axis=0)).mean(axis=1)
        error = np.hypot(stats.sem(ratios), ratios.mean() * stats.sem((squares / squares.mean(axis=0)).mean(axis=1)))
        misses = 100 * np.mean([(result.low > truth) | (result.high < truth) for result in results], axis=1)
        row[f"Bias %{title}"] = f"{100 * (ratios.mean() - 1):.1f} ({100 * error:.1f})"
        row[f"Miss %{title}"] = f"{misses.mean():.1f} ({stats.sem(misses):.1f})"
        if described:
            row["Warned %"] = f"{100 * np.mean([[bool(w) for w in result.warning] for result in results]):.0f}"
    return row


def main():
    warnings.simplefilter("ignore", sppb.UnreliableWarning)
    parser = arguments(__doc__, 400)
    parser.add_argument(
        "--figures", nargs="+", choices=["quantiles", "mean", "gini", "iqr"], default=["quantiles", "mean"]
    )
    options, rows = parser.parse_args(), {}
    for method in ("hot-deck", "mean", "ratio", "regression"):
        for figure in options.figures:
            for name, population, draw, where in cases(options.data):
                if wanted(options, title := f"{method}, {figure}: {name}"):
                    rows[title] = measure(options, population, draw, where, method, figure)
    print_table("Method, figure and sample", rows)


if __name__ == "__main__":
    main()
