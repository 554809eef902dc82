"""The proportion of rows of a fixed kind, which is the mean of a column of 0 and 1."""

from dataclasses import replace

from sppb.estimands.basic import MEAN
from sppb.estimands.estimand import Estimand, Heading, Reading
from sppb.samples.categories import Category
from sppb.samples.domain import Domain
from sppb.samples.domains import Domains


def proportion(heading: Heading, marked: Domain) -> Estimand:
    return Estimand(replace(heading, is_proportion=True), (Reading(marked, statistic=MEAN),), bounds=(0.0, 1.0))


def proportions(domains: Domains, categories: list[Category]) -> list[Estimand]:
    """The study columns are those of the categories. The categories of one variable stand together in each domain."""
    by_variable: dict[str, list[list[Estimand]]] = {}
    for (variable, label), column in zip(categories, domains.by_column, strict=True):
        headings = (replace(Heading.of(one, "proportion"), variable=variable, category=label) for one in column)
        by_variable.setdefault(variable, []).append(list(map(proportion, headings, column)))
    return [one for each in by_variable.values() for of_domain in zip(*each, strict=True) for one in of_domain]
