"""Makes the surveys of a country that does not exist. README.md describes them.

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


def waves(rng):
    """Two waves that share three quarters of their villages. Incomes are 8% higher in the second."""
    village = 0
    for region, (villages, each, size, median) in REGIONS.items():
        for place in range(villages + villages // 4):
            village += 1
            wealth, persons, age = rng.normal(0, 0.18), 1 + rng.poisson(1.6, each), rng.integers(20, 84, each)
            level, owns = wealth + rng.normal(0, 0.5, each), rng.random(each) < age / 90
            for year, growth, is_in in [(2023, 1.0, place < villages), (2025, 1.08, place >= villages // 4)]:
                income = growth * median * (persons / 2.6) ** 0.5 * np.exp(level + rng.normal(0, 0.2, each))
                rent = 9 * (income * median) ** 0.25 * persons**0.2 * rng.lognormal(-1, 0.2, each)
                for k in range(each * is_in):
                    weight, paid = round(size / (villages * each)), "" if owns[k] else round(rent[k])
                    yield year, region, village, weight, persons[k], age[k] + year - 2023, round(income[k]), paid


def health(rng):
    """Thirty strata of two clusters, with people of 2 to 79."""
    for stratum in range(1, 31):
        for psu in (1, 2):
            shift = rng.normal(0, 0.03)
            for age in rng.integers(2, 80, 25):
                grown = min(age / 25, 1.0)
                bmi = (15.5 + 11.5 * grown**1.5) * np.exp(shift + rng.normal(0, 0.09 + 0.11 * grown))
                yield stratum, psu, rng.integers(1000, 3000), rng.choice(["female", "male"]), age, round(bmi, 1)


def write(name, header, rows):
    with (Path(__file__).parent / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])


for name, seed, growth in [("households.csv", 1, 1.0), ("households-earlier.csv", 2, 0.88)]:
    write(name, "region village weight tenure income", households(np.random.default_rng(seed), growth))
write("waves.csv", "year region village weight persons age income rent", waves(np.random.default_rng(3)))
write("health.csv", "stratum psu weight sex age bmi", health(np.random.default_rng(4)))
