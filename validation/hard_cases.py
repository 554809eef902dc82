"""The default where standard errors are hard to get right, and in ordinary samples, where it should not warn.

    python validation/hard_cases.py DATA_FOLDER [--half develop] [--samples 400] [--only business top-coded]

Each kind of case has scenarios in both halves. Figures are means over a scenario's levels, domains and indicators, with
Monte Carlo errors in brackets. "Worst bias" is that of the cell furthest from 0. A figure that most samples hit exactly
counts only in the misses and the warnings.
"""

import zlib
from functools import partial

import numpy as np
from common import MISS, arguments, extreme, groups, mean, print_table, run, wanted
from populations import MADE_UP, SURVEYS, UNITS, survey

QUARTILES = [0.25, 0.5, 0.75]


def made_up(name):
    return {"y": MADE_UP[name][2](np.random.default_rng(zlib.crc32(name.encode())))}


def incomes(kind):
    rng = np.random.default_rng(zlib.crc32(kind.encode()))
    if kind == "log-logistic":  # It has a Pareto tail.
        # Unlike `**`, this power has the same last bit on every processor, and so seeds the same samples.
        return {"y": 25_000 * np.float_power(1 / rng.random(UNITS) - 1, -1 / 3.5)}
    return {"y": rng.lognormal(10, 0.7, UNITS) if kind == "lognormal" else rng.gamma(2.5, 10_000, UNITS)}


def with_net(table):
    """A net income: gross less a progressive tax, give or take 3%."""
    noise = np.random.default_rng(1).normal(0, 0.03, len(table["y"]))
    return table | {"net": 2.2 * table["y"] ** 0.9 * np.exp(noise)}


def with_earlier_wave(table):
    return table | {"earlier": table["y"] * np.random.default_rng(2).lognormal(-0.03, 0.15, len(table["y"]))}


def with_copy(table):
    return table | {"copy": 0.9 * table["y"] * np.random.default_rng(4).lognormal(0, 0.02, len(table["y"]))}


def undersampled(table):
    """The chance to be drawn falls with the income."""
    return table | {"size": 1 / table["y"]}


def with_a_size(source, size):
    """The rows whose size is positive. Three Swiss communes have no woods."""
    table = source()
    return {name: column[table[size] > 0] for name, column in table.items()}


def top_coded(table, column, share):
    return {"y": np.minimum(table[column], np.nanquantile(table[column], share))}


def with_classes(table, column, count, noise=0.0):
    """Post-strata: equal classes of a column, perhaps blurred."""
    blurred = table[column] * np.random.default_rng(3).lognormal(0, noise, len(table[column]))
    return table | {"class": np.argsort(np.argsort(blurred, kind="stable")) * count // len(blurred)}


def scenarios(data):
    """The kind of case, the half, the scenario's name, a function that gives its population, and its arguments."""

    def file(name, *columns):
        return partial(survey, data, name, columns)

    def real(name, **more):
        _, path, column, clusters, weights = SURVEYS[name]
        described = {"column": column, "clusters": clusters, "weights": weights, "replace": True} | more
        further = [c for key in ("by", "calibrate_to", "minus") for c in np.atleast_1d(more.get(key, [])).tolist()]
        return file(path, *filter(None, [column, clusters, weights]), *further), described

    def model(name, **described):
        return lambda: name, described

    def table(make, *given, **described):
        return partial(make, *given), {"column": "y"} | described

    schools = file("apipop.csv", "api00", "api99", "meals", "enroll", "api.stu", "stype", "awards", "dnum")
    swiss = file("swiss.csv", "POPTOT", "H00PTOT", "HApoly", "Surfacesbois")
    vlss = file("surveys/vlss_1997.csv.gz", "expenditure", "food", "urban", "farm")
    kind, uneven = "Uneven clusters", {"clusters": 1000, "cluster_sizes": "uneven", "p": QUARTILES}
    districts = {"clusters": "dnum", "p": QUARTILES}
    yield kind, "develop", "api00, 40 districts", schools, districts | {"column": "api00", "sample_size": 40}
    yield kind, "develop", "lognormal, icc 0.1, 40", *model("lognormal", icc=0.1, sample_size=40, **uneven)
    yield kind, "develop", "CASEN, 60", *real("CASEN", sample_size=60, p=QUARTILES)
    yield kind, "report", "meals, 40 districts", schools, districts | {"column": "meals", "sample_size": 40}
    yield kind, "report", "api99, 150 districts", schools, districts | {"column": "api99", "sample_size": 150}
    yield kind, "report", "normal, icc 0.25, 50", *model("normal", icc=0.25, sample_size=50, **uneven)

    kind, pairs = "4 strata of 2", {"strata": 4, "sample_size": 8}
    for half, name in [
        ("develop", "VLSS expenditure"),
        ("develop", "PISA mathematics"),
        ("report", "EPF"),
        ("report", "TIMSS"),
    ]:
        yield kind, half, name, *real(name, **pairs)
        yield kind, half, f"{name}, mean", *real(name, indicator="mean", **pairs)
    yield kind, "develop", "lognormal, icc 0.05", *model("lognormal", clusters=400, icc=0.05, **pairs)
    yield kind, "report", "normal, icc 0.15", *model("normal", clusters=400, icc=0.15, **pairs)

    kind, business = "Business surveys", {"allocation": "neyman", "p": [0.25, 0.5, 0.75, 0.9, 0.95]}
    for half, column, size, bounds, n in [
        ("develop", "POPTOT", "H00PTOT", [300, 1200, 6000], 250),
        ("develop", "POPTOT", "POPTOT", [900, 3000, 10_000], 300),
        ("develop", "Surfacesbois", "HApoly", [700, 2500, 8000], 200),
        ("report", "H00PTOT", "POPTOT", [500, 2000, 5000, 15_000], 250),
        ("report", "H00PTOT", "H00PTOT", [350, 2200], 450),
        ("report", "HApoly", "Surfacesbois", [200, 700, 2500], 200),
    ]:
        described = {"column": column, "size": size, "strata": bounds, "take_all": len(bounds) + 1, "sample_size": n}
        yield kind, half, f"{column} by {size}", partial(with_a_size, swiss, size), business | described

    kind, spreads = "Whole numbers", {"indicator": ["iqr", "p90/p10"]}
    for half, name, n in [
        ("develop", "hours", 500),
        ("develop", "scores-by-5", 300),
        ("report", "ages", 500),
        ("report", "ages", 3000),
    ]:
        yield kind, half, f"{name}, n = {n}", *table(made_up, name, sample_size=n, **spreads)
    yield kind, "develop", "hours, n = 3000", *table(made_up, "hours", sample_size=3000, **spreads)
    yield kind, "report", "meals, n = 1000", schools, spreads | {"column": "meals", "sample_size": 1000}

    kind, some = "Related columns", {"sample_size": 300, "p": QUARTILES}
    yield kind, "develop", "api00 - api99", schools, some | {"column": "api00", "minus": "api99"}
    yield kind, "develop", "gross - net", *table(lambda: with_net(incomes("lognormal")), minus="net", **some)
    yield kind, "develop", "PISA, two plausible values", *real("PISA mathematics", minus="PV2MATH", sample_size=60)
    yield kind, "report", "a ratio with 2% noise", *table(lambda: with_copy(incomes("gamma")), minus="copy", **some)
    yield (
        kind,
        "develop",
        "a ratio with 2% noise",
        *table(lambda: with_copy(incomes("lognormal")), minus="copy", **some),
    )
    yield kind, "report", "enroll - api.stu", schools, some | {"column": "enroll", "minus": "api.stu"}
    yield kind, "report", "two waves", *table(lambda: with_earlier_wave(incomes("gamma")), minus="earlier", **some)
    yield kind, "report", "TIMSS, mathematics - science", *real("TIMSS", minus="ASSSCI1", sample_size=60)

    kind, rich = "The rich undersampled", {"size": "size", "design": "systematic-pps", "sample_size": 700, "p": 0.99}
    for half, name in [("develop", "lognormal"), ("report", "log-logistic")]:
        yield kind, half, f"{name}, P99", *table(lambda name: undersampled(incomes(name)), name, **rich)

    kind = "Top-coded"
    for half, name, source, column, share, p, n in [
        ("develop", "lognormal", partial(incomes, "lognormal"), "y", 0.93, [0.85, 0.9], 400),
        ("develop", "VLSS expenditure", vlss, "expenditure", 0.8, [0.7, 0.75], 300),
        ("report", "log-logistic", partial(incomes, "log-logistic"), "y", 0.97, [0.9, 0.95], 600),
        ("report", "VLSS food", vlss, "food", 0.92, [0.85, 0.9], 500),
    ]:
        coded = table(lambda s, c, at: top_coded(s(), c, at), source, column, share, p=p, sample_size=n)
        yield kind, half, f"{name} at P{100 * share:g}", *coded

    kind, classed = (
        "Post-strata that copy y",
        {"calibrate_to": "class", "sample_size": 300, "p": [0.25, 0.4, 0.5, 0.75]},
    )
    for half, name, source, column, by, count, noise in [
        ("develop", "api00 on 5 classes of api99", schools, "api00", "api99", 5, 0.0),
        ("develop", "lognormal on 4 of its own", partial(incomes, "lognormal"), "y", "y", 4, 0.05),
        ("report", "enroll on 4 classes of api.stu", schools, "enroll", "api.stu", 4, 0.0),
        ("report", "gamma on 10 of its own", partial(incomes, "gamma"), "y", "y", 10, 0.05),
    ]:
        yield (
            kind,
            half,
            name,
            *table(lambda s, *how: with_classes(s(), *how), source, by, count, noise, column=column, **classed),
        )

    kind = "Calibration and domains"
    for half, column, margin in [("develop", "api00", "meals"), ("report", "enroll", "api00")]:
        described = {"column": column, "sample_size": 200, "p": QUARTILES}
        yield kind, half, f"{column}, raked", schools, described | {"calibrate_to": ["stype", "awards"]}
        yield kind, half, f"{column}, linear on {margin}", schools, described | {"calibrate_to": ["stype", margin]}
        yield kind, half, f"{column} by type", schools, described | {"by": "stype", "sample_size": 400}
    complex_sample = {"sample_size": 80, "second_stage_size": 12, "p": QUARTILES}
    yield (
        kind,
        "develop",
        "VLSS expenditure by farm",
        *real("VLSS expenditure", by="farm", calibrate_to="urban", **complex_sample),
    )
    yield kind, "report", "EPF by employment", *real("EPF", by="any_employed", calibrate_to="zona", **complex_sample)

    kind, inequality = "Gini and share ratio", {"indicator": ["gini", "quintile-share-ratio"]}
    for half, name in [("develop", "lognormal"), ("report", "log-logistic"), ("report", "gamma")]:
        for n in (200, 1000):
            yield kind, half, f"{name}, n = {n}", *table(incomes, name, sample_size=n, **inequality)
    for half, name in [("develop", "VLSS expenditure"), ("report", "EPF")]:
        yield kind, half, f"{name}, 60 clusters", *real(name, sample_size=60, second_stage_size=12, **inequality)

    kind, usual = "Ordinary", {"p": [0.1, *QUARTILES, 0.9]}
    for half, name, column, clustered in [
        ("develop", "asym", "api00", "PISA mathematics"),
        ("report", "sym", "api99", "EPF"),
    ]:
        yield kind, half, f"{name}, PPS", *model(name, design="systematic-pps", sample_size=300, **usual)
        yield (
            kind,
            half,
            f"{column}, stratified",
            schools,
            usual | {"column": column, "strata": "stype", "sample_size": 300},
        )
        yield kind, half, f"{clustered}, 60 clusters", *real(clustered, sample_size=60, second_stage_size=20, **usual)


def row(cells, method):
    spread = [cell for cell in cells if not cell.in_a_spike]

    def of(name, whose=method):
        return lambda cell: cell.measure(whose, name)

    return {
        "Bias %": mean(spread, of("bias_pct")),
        "Worst bias": mean(sorted(spread, key=lambda cell: abs(of("bias_pct")(cell).value))[-1:], of("bias_pct")),
        "RRMSE %": mean(spread, of("rrmse_pct")),
        "Woodruff's RRMSE %": mean(spread, of("rrmse_pct", "woodruff")),
        "Miss %": mean(cells, of(MISS)),
        "Worst miss %": mean(extreme(cells, method, MISS, 1), of(MISS)),
        "Woodruff's miss %": mean(cells, of(MISS, "woodruff")),
        "Warned %": mean(cells, of("warned_pct")),
    }


def main():
    options, cells = arguments(__doc__, samples=400).parse_args(), []
    for kind, half, name, population, described in scenarios(options.data):
        if half == options.half and wanted(options, f"{kind}: {name}"):
            cells += run(options, population(), {"kind": kind, "name": name}, **described)
    rows = {}
    for kind, of_kind in groups(cells, "kind").items():
        rows[f"**{kind}**"] = row(of_kind, options.bandwidth)
        for name, part in groups(of_kind, "name").items():
            rows[f"{kind}: {name}"] = row(part, options.bandwidth)
            rows |= {cell.name: row([cell], options.bandwidth) for cell in part if options.cells}
    print_table("Case", rows)


if __name__ == "__main__":
    main()
