"""The built-in indicators."""

from sppb.contracts import Indicator
from sppb.hookspecs import hookimpl
from sppb.indicators.atkinson import ATKINSON
from sppb.indicators.geometric_mean import GEOMETRIC_MEAN
from sppb.indicators.gini import GINI
from sppb.indicators.income_share import TOP_SHARE
from sppb.indicators.iqr import IQR
from sppb.indicators.mean_and_total import MEAN, TOTAL
from sppb.indicators.mean_log_deviation import MEAN_LOG_DEVIATION
from sppb.indicators.percentile import MEDIAN
from sppb.indicators.percentile_ratio import DECILE_RATIO
from sppb.indicators.poverty import POVERTY
from sppb.indicators.sd import SD
from sppb.indicators.share_ratios import PALMA, QUINTILE_SHARE_RATIO
from sppb.indicators.theil import THEIL
from sppb.indicators.two_medians import MEDIAN_GAP, MEDIAN_RATIO


@hookimpl
def sppb_indicators() -> list[Indicator]:
    return [
        IQR,
        DECILE_RATIO,
        *POVERTY,
        QUINTILE_SHARE_RATIO,
        PALMA,
        GINI,
        TOP_SHARE,
        MEDIAN_RATIO,
        MEDIAN_GAP,
        MEAN,
        TOTAL,
        MEDIAN,
        GEOMETRIC_MEAN,
        SD,
        THEIL,
        MEAN_LOG_DEVIATION,
        ATKINSON,
    ]
