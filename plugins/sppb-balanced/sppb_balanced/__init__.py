"""Four sampling designs that a pseudo-population cannot mimic, each with the approximation of its variance."""

import sppb
from sppb_balanced import cube, pivotal, replacement, systematic


@sppb.hookimpl
def sppb_designs() -> list[sppb.Design]:
    return [
        sppb.Design(
            "ordered-systematic",
            systematic.draw,
            fixed_size=True,
            uses_columns=True,
            neighbours="ordered",
            description="Systematic sampling in the order of the design columns",
        ),
        sppb.Design(
            "local-pivotal",
            pivotal.draw,
            fixed_size=True,
            uses_columns=True,
            neighbours="nearest",
            description="The local pivotal method, which spreads the sample over the design columns",
        ),
        sppb.Design(
            "cube",
            cube.draw,
            fixed_size=True,
            uses_columns=True,
            balanced=True,
            description="The cube method, which balances the sample on the design columns",
        ),
        sppb.Design(
            "pps-with-replacement",
            replacement.draw,
            fixed_size=True,
            with_replacement=True,
            description="Independent draws, with probability proportional to size",
        ),
    ]
