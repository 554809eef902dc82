"""Makes households.csv and households-earlier.csv: two independent surveys of a country that does not exist.

python examples/make_households.py
"""

import csv
from pathlib import Path

import numpy as np

# The villages drawn, the households interviewed in each, the region's households, and its median income.
REGIONS = {
    "Capital": (20, 12, 410_000, 34_000),
    "Coast": (16, 12, 260_000, 27_000),
    "Highlands": (10, 8, 70_000, 19_000),
    "Islands": (4, 6, 12_000, 23_000),
    "Lakes": (12, 10, 150_000, 25_000),
    "Plains": (14, 10, 190_000, 24_000),
}


def households(rng, growth):
    village = 0
    for region, (villages, each, size, median) in REGIONS.items():
        for _ in range(villages):
            village += 1
            wealth, weight = rng.normal(0, 0.18), size / (villages * each) * rng.uniform(0.8, 1.2)
            for _ in range(each):
                owns = rng.random() < 0.6
                income = growth * median * np.exp(wealth + 0.4 * (owns - 0.6) + rng.normal(0, 0.55))
                yield region, village, round(weight), "owner" if owns else "tenant", round(income)


for name, seed, growth in [("households.csv", 1, 1.0), ("households-earlier.csv", 2, 0.88)]:
    with (Path(__file__).parent / name).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["region", "village", "weight", "tenure", "income"])
        writer.writerows(households(np.random.default_rng(seed), growth))
