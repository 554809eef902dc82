"""The smoothed estimate against the raw one, at five levels of real columns.

python validation/smooth.py DATA_FOLDER [--half develop] [--cells]
"""

import warnings
from functools import partial

import numpy as np
from common import arguments, print_table
from stacked import mean_with_error, of_clusters, of_single_rows, ratio_of_means

import sppb

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
MEASURES = {"True MSE over the raw one's": 2, "Bias of its own MSE %": 0, "Miss %": 1}


def measures(population, n, options):
    """Each has a row for each sample. A level whose raw estimate hardly ever errs, as in a spike, is left out."""
    call = partial(sppb.quantile, column="y", p=LEVELS)
    truth, raw = call(population.whole()).estimate, population.estimated(call, n, options.samples, options.seed)[0]
    estimate, mse, low, high = population.estimated(partial(call, rule="smooth"), n, options.samples, options.seed)
    squares, errs = (estimate - truth) ** 2, np.mean(raw != truth, axis=0) > 0.05
    each = (
        ratio_of_means(squares, (raw - truth) ** 2),
        100 * (ratio_of_means(mse, squares) - 1),
        100.0 * ((truth < low) | (truth > high)),
    )
    return [f"{population.name} P{100 * p:.0f}" for p in np.compress(errs, LEVELS)], *(one[:, errs] for one in each)


if __name__ == "__main__":
    given, rows = arguments(__doc__, 2000).parse_args(), {}
    warnings.simplefilter("ignore")
    for populations, n in [
        (of_single_rows, 25),
        (of_single_rows, 100),
        (of_single_rows, 500),
        (of_clusters, 10),
        (of_clusters, 30),
    ]:
        names, *found = zip(*(measures(one, n, given) for one in populations(given)), strict=True)
        names, row = (
            np.concatenate(names),
            rows.setdefault(f"{n} {'clusters' if populations is of_clusters else 'rows'}", {}),
        )
        row["Cells"] = len(names)
        for (measure, digits), cells in zip(MEASURES.items(), found, strict=True):
            each = np.hstack(cells).mean(axis=0)
            worst = np.argsort(-np.abs(each))[: 8 if given.cells else 1]
            row[measure] = f"{mean_with_error(cells, digits)}; " + "; ".join(
                f"{each[k]:.{digits}f} for {names[k]}" for k in worst
            )
    print_table("Sample", rows)
