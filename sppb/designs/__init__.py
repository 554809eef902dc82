"""The paper's three sampling designs."""

from sppb.contracts import Design
from sppb.designs.poisson import POISSON
from sppb.designs.srswor import SRSWOR
from sppb.designs.systematic_pps import SYSTEMATIC_PPS
from sppb.hookspecs import hookimpl


@hookimpl
def sppb_designs() -> list[Design]:
    return [SRSWOR, POISSON, SYSTEMATIC_PPS]
