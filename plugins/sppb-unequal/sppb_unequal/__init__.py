"""Five fixed-size, unequal-probability sampling designs for sppb."""

import sppb
from sppb_unequal import brewer, pareto, rejective, tille


@sppb.hookimpl
def sppb_designs() -> list[sppb.Design]:
    return [
        sppb.Design(
            "sampford",
            rejective.sampford,
            fixed_size=True,
            high_entropy=True,
            draw_counts=rejective.sampford_counts,
            description="Rao-Sampford sampling",
        ),
        sppb.Design(
            "conditional-poisson",
            rejective.conditional_poisson,
            fixed_size=True,
            high_entropy=True,
            draw_counts=rejective.conditional_poisson_counts,
            description="Conditional Poisson sampling: the design of maximum entropy",
        ),
        sppb.Design(
            "brewer",
            brewer.draw,
            fixed_size=True,
            high_entropy=True,
            draw_counts=brewer.draw_counts,
            description="Brewer's method",
        ),
        sppb.Design("tille", tille.draw, fixed_size=True, high_entropy=True, description="Tillé's elimination method"),
        sppb.Design(
            "pareto",
            pareto.draw,
            fixed_size=True,
            high_entropy=True,
            probability_error=0.08,
            description="Pareto order sampling, whose inclusion probabilities are approximate",
        ),
    ]
