"""The indicators of examples/households.csv, against R's laeken 0.5.2.

Each list has the whole sample and then the six regions, from calls such as

    rmpg("income", weights = "weight", breakdown = "region", data = households)
    gpg("income", gender = "gender", method = "median", ...)  # With tenants as "female".

The weights must be doubles, since laeken's `gini` overflows on integers.
"""

import pytest
from helpers import households

import sppb

LAEKEN = {
    "poverty-rate": "22.4929976565067 12.3469980693171 24.8724988657875 55.6859151544286 21.9095477386935 "
    "26.6629940779507 27.164698062075",
    "poverty-gap": "22.0965809281169 13.3656743331123 26.3951418699613 28.8614339394362 18.2400912062728 "
    "24.7722751544341 19.4441536081155",
    "gini": "33.3059031797712 29.4527289274866 35.7673213056629 33.0761821480888 23.6441229413895 "
    "32.5096089901109 34.7123219631637",
    "quintile-share-ratio": "5.56952292813221 4.52308065909114 6.14196894488973 4.6404310690625 2.80973257312756 "
    "5.45138458758077 5.63696319169236",
    "median-gap": "0.318080826277548 0.338594902315953 0.34318449873631 0.358854499827781 0.37477815026622 "
    "0.366708035991312 0.223917964195075",
}
IN_PERCENT = ("poverty-rate", "poverty-gap", "gini")


@pytest.mark.parametrize("name", LAEKEN)
def test_by_region(name):
    options = {"between": "tenure == tenant"} if name == "median-gap" else {}
    whole, regions = (sppb.indicator(households(), "income", name, by=by, **options) for by in (None, "region"))
    expected = [float(value) / (100 if name in IN_PERCENT else 1) for value in LAEKEN[name].split()]
    assert [whole.estimate, *regions.estimate] == pytest.approx(expected, rel=1e-12)


def test_the_threshold_the_median_of_the_poor_and_the_mean():
    """laeken has no median of the poor, but its gap and its threshold imply one."""
    found = sppb.indicator(households(), "income", ["poverty-threshold", "median-of-poor", "mean"]).estimate
    assert found == pytest.approx([17191.8, 17191.8 * (1 - 0.220965809281169), 33890.9345001788], rel=1e-12)
