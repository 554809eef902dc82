"""What ran, in words: for the heading of a table, and as a paragraph that can be cited."""

from collections.abc import Sequence
from dataclasses import dataclass

from sppb.engine.rules import DEFAULT_RULE, SMOOTH
from sppb.inference.figures import Estimates
from sppb.support.errors import listing
from sppb.variance.account import LAW, RESAMPLES, Account
from sppb.variance.settings import BOOTSTRAP, DIRECT, LINEARISED, WOODRUFF, Settings
from sppb.version import __version__

PAPER = (
    'McNealis and Léger, "Smoothed pseudo-population bootstrap methods with applications to finite population '
    'quantiles"'
)

# The options that have no effect on each method. The linearised method heeds the first two where it draws totals.
OF_RESAMPLES, OF_NOISE = {"n_resamples", "rng"}, {"bandwidth", "kernel", "target", "transform", "preserve_variance"}
IDLE = {LINEARISED: OF_RESAMPLES | OF_NOISE, WOODRUFF: OF_RESAMPLES | OF_NOISE | {"interval", "exact"}}
IDLE |= {DIRECT: IDLE[WOODRUFF], BOOTSTRAP: set()}
IDLE_ON_REPLICATE_WEIGHTS = {"interval", "exact", "small_sample"}


@dataclass(frozen=True)
class Procedure:
    """How the errors of one call were found.

    Attributes:
        methods: Each method that ran, with the names of the figures that it served.
        selector, kernel, n_resamples, target, rule: The options, with the number of replicate weights if there are any.
        is_default: The selector is one that linearises by default.
        refinements: Which of `transform`, `preserve_variance` and `small_sample` were on.
        on_replicate_weights: The sample has replicate weights in place of a design.
        account: What was drawn, and which approximations were used.
        n_imputations: How many imputations were pooled, or 0.
    """

    methods: tuple[tuple[str, tuple[str, ...]], ...]
    selector: str
    kernel: str
    n_resamples: int
    target: str
    rule: str
    is_default: bool
    refinements: tuple[str, ...]
    on_replicate_weights: bool
    account: Account
    n_imputations: int

    @staticmethod
    def of(rows: Estimates, settings: Settings, on_replicate_weights: bool, account: Account) -> "Procedure":
        served: dict[str, dict[str, None]] = {}
        for names, statistic in dict.fromkeys(zip(rows.figures.method, rows.headings.statistic, strict=True)):
            for method in filter(None, names.split(" and ")):
                served.setdefault(method, {})[statistic] = None
        asked = DIRECT if on_replicate_weights and settings.method == BOOTSTRAP else settings.method
        methods = sorted(served or {asked: {}}, key=lambda method: method != asked)
        return Procedure(
            tuple((method, tuple(served.get(method, ()))) for method in methods),
            settings.bandwidth,
            settings.kernel.name,
            settings.n_resamples,
            settings.target,
            settings.rule,
            settings.method == LINEARISED,
            tuple(name for name in ("transform", "preserve_variance", "small_sample") if getattr(settings, name)),
            on_replicate_weights,
            account,
            len(rows.imputations),
        )

    @property
    def is_random(self) -> bool:
        return self.account.is_random

    @property
    def _replicates(self) -> str:
        return f"{self.n_resamples:,} {' or '.join(self.account.drawn) or RESAMPLES}"

    @property
    def names(self) -> list[str]:
        return [method for method, _ in self.methods]

    def note_on(self, given: Sequence[str]) -> tuple[str, ...]:
        """The note that names those of the `given` options that had no effect, if there are any."""
        idle = set.intersection(*(IDLE[method] for method in self.names)) - (OF_RESAMPLES if self.is_random else set())
        idle |= IDLE_ON_REPLICATE_WEIGHTS if self.on_replicate_weights else set()
        options = ", ".join("rng (the seed)" if name == "rng" else name for name in given if name in idle)
        return (f"No effect on the {' or the '.join(self.names)} method: {options}",) if options else ()

    def _briefly(self, method: str) -> str:
        resamples = self._replicates
        if method == BOOTSTRAP:
            noise = "no smoothing" if self.is_default else f"bandwidth {self.selector}, {self.kernel} kernel"
            return f"{method}, {noise}, {resamples}" + ", variance (Algorithm 2)" * (self.target == "variance")
        if method == LINEARISED:
            draws_totals = self.is_random and BOOTSTRAP not in self.names
            selector = "" if self.is_default else f", bandwidth {self.selector}"
            return method + selector + f", totals from {resamples}" * draws_totals
        return method + ", centred as in R" * (self.selector == "woodruff-r")

    def heading(self) -> str:
        (first, own), *others = self.methods
        more = (
            f"{' and' if names == own else f'; for {listing(names)}:'} {self._briefly(one)}" for one, names in others
        )
        return "".join([self._briefly(first), *more]) + f", rule {self.rule}" * (self.rule != DEFAULT_RULE)

    def _variances_from(self) -> str:
        if self.on_replicate_weights:
            return f"from the {self.n_resamples:,} replicate weights"
        if self.is_random and BOOTSTRAP not in self.names:
            return f"from {self.n_resamples:,} resamples of pseudo-populations, drawn by the sampling design"
        return "by the sampling design's formula, with no resampling"

    def _of_linearised(self, figures: Sequence[str]) -> str:
        if not self.is_default:
            return f"by linearisation, as the selector {self.selector!r} defines it, {self._variances_from()}."
        if figures == ("coefficient",):
            return (
                "by linearising the estimating equations of the quantile regression (Koenker and Bassett, 1978), with "
                "the density of the residuals smoothed on the scale of normal scores. The variances of the weighted "
                f"totals were found {self._variances_from()}."
            )
        return (
            f"by the first-order form of the smoothed pseudo-population bootstrap ({PAPER}). A quantile's standard "
            "error is that of the estimated distribution function, steadied over neighbouring levels, times the slope "
            "of the quantile function, which is smoothed locally on the scale of normal scores. "
            + "Other figures are linearised by their influence functions (Deville, 1999). " * (figures != ("quantile",))
            + f"The variances of the weighted totals were found {self._variances_from()}."
        )

    def _of_bootstrap(self) -> str:
        algorithm = f"Algorithm {2 if self.target == 'variance' else 1} of {PAPER}"
        resamples = self._replicates
        if self.account.drawn == (LAW,):
            algorithm = f"a large-sample form of {algorithm}"
        if self.is_default or self.selector == "none":
            return f"by the pseudo-population bootstrap without smoothing ({algorithm}), with {resamples}."
        words = {
            "transform": "The noise was added on a scale on which the values are nearly normal.",
            "preserve_variance": "Smoothing kept the mean and the variance of each stratum.",
            "small_sample": "The replicates were corrected for the variance that small strata lose.",
        }
        return " ".join([
            f"by the smoothed pseudo-population bootstrap ({algorithm}), with {resamples}, the {self.kernel} kernel "
            f"and the bandwidth {self.selector!r}.",
            *(words[name] for name in self.refinements),
        ])  # fmt: skip

    def _in_full(self, method: str, figures: Sequence[str]) -> str:
        if method == LINEARISED:
            return self._of_linearised(figures)
        if method == BOOTSTRAP:
            return self._of_bootstrap()
        if method == DIRECT:
            return f"by computing each figure again with each of the {self.n_resamples:,} replicate weights."
        centre = "the share through the estimate, as in R's survey" if self.selector == "woodruff-r" else "the level"
        return (
            f"by the method of Woodruff (1952), from an interval for the distribution function centred on {centre}. "
            f"The variance of that function was found {self._variances_from()}."
        )

    def paragraph(self) -> str:
        sentences = []
        for method, figures in self.methods:
            whose = f"The standard errors of {listing(figures)}" if len(self.methods) > 1 else "Standard errors"
            partly = "partly " * (sum(figures == others for _, others in self.methods) > 1)
            sentences.append(f"{whose} were estimated {partly}{self._in_full(method, figures)}")
        sentences += self.account.remarks
        if self.rule == SMOOTH:
            sentences.append(
                "Quantiles were smoothed. Each is a mean of the quantiles at nearby levels, carried to its own level "
                "by the fitted slope, and keeps the interval of the raw quantile. Poverty figures, quantiles in a "
                "spike, in brackets or in groups cut at quantiles, and those of imputed predictions were not."
            )
        elif self.rule != DEFAULT_RULE:
            sentences.append(f"Quantiles follow the definition {self.rule!r}.")
        if self.n_imputations:
            sentences.append(
                f"The {self.n_imputations} imputations were pooled by Rubin's (1987) rules, with the degrees of "
                "freedom of Barnard and Rubin (1999)."
            )
        return " ".join(sentences)


def interval_words(procedures: Sequence[Procedure], kind: str, level: float) -> str:
    """The interval of a heading. Only the bootstrap's is made of percentiles."""
    is_resampled = all(one.names == [BOOTSTRAP] for one in procedures)
    return f"{100 * level:g}% {'' if 'percentile' in kind and not is_resampled else kind + ' '}interval"


def heading(procedures: Sequence[Procedure]) -> str:
    """The methods of one call or, for a change, of the later one and the earlier."""
    return "; earlier: ".join(dict.fromkeys(one.heading() for one in procedures))


def methodology(procedures: Sequence[Procedure], design: str, kind: str, level: float, seed: int | None) -> str:
    sentences = [f"The estimates were made with sppb {__version__}, for this design: {design}."]
    sentences.append(" For the earlier sample: ".join(dict.fromkeys(one.paragraph() for one in procedures)))
    if len(procedures) > 1:
        sentences.append("The samples were taken as independent, so the variance of a change is the sum of theirs.")
    sentences.append(f"Each figure has a {interval_words(procedures, kind, level)}.")
    if any(one.names != [BOOTSTRAP] or "small_sample" in one.refinements for one in procedures):
        sentences.append("It is widened by Student's t for the design's degrees of freedom.")
    if seed is not None and any(one.is_random for one in procedures):
        sentences.append(f"The seed was {seed}.")
    return " ".join(sentences)
