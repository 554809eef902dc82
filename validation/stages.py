"""The default in samples of three and four stages with large sampling fractions.

    python validation/stages.py [--samples 1000]

Figures are means over five levels from 0.1 to 0.9, with Monte Carlo errors in brackets. Each design is also described
by its first two stages alone, to show what the later ones add.
"""

from functools import partial

import numpy as np
from common import arguments, print_table, wanted
from drawn_by_hand import measure

# For each stage: the units within one of the stage before, how many are drawn, and the spread of their log values.
DESIGNS = [
    [(40, 30, 0.1), (6, 4, 0.1), (30, 4, 0.6)],
    [(40, 20, 0.25), (8, 4, 0.25), (10, 5, 0.5)],
    [(12, 10, 0.1), (6, 5, 0.15), (40, 6, 0.6)],
    [(30, 24, 0.1), (4, 3, 0.1), (4, 3, 0.2), (15, 2, 0.6)],
]


def population_of(design):
    """Skewed values, with an axis for each stage."""
    rng, logs = np.random.default_rng(0), np.zeros(())
    for size, _, spread in design:
        logs = logs[..., np.newaxis] + rng.normal(0, spread, (*logs.shape, size))
    return np.exp(10 + logs)


def draw(design, population, described, rng):
    units = []
    for size, taken, _ in design:
        parents = len(units[0]) if units else 1
        units = [*(unit.repeat(taken) for unit in units), rng.random((parents, size)).argsort()[:, :taken].ravel()]
    table = {f"unit{k}": unit for k, unit in enumerate(units[:described])}
    sizes = [size for size, _, _ in design[:described]]
    return table | {"y": population[tuple(units)]}, {"clusters": list(table), "population_size": sizes}


def main():
    options, rows = arguments(__doc__, 1000, needs_data=False).parse_args(), {}
    for design in DESIGNS:
        population = population_of(design)
        if wanted(options, name := ", ".join(f"{taken} of {size}" for size, taken, _ in design)):
            whole, short = (
                measure(options, population, partial(draw, design, population, described))
                for described in (len(design), 2)
            )
            del whole["Refused %"]
            rows[name] = whole | {f"{key} with two stages": short[key] for key in ("Bias %", "Miss %")}
    print_table("Units drawn", rows)


if __name__ == "__main__":
    main()
