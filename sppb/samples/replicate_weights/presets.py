"""The weights and constants of well-known surveys. docs/replicates.md lists them with their sources."""

from typing import Any

from sppb.samples.replicate_weights import preset_readers as readers
from sppb.samples.replicate_weights.preset import Preset
from sppb.support.errors import InputError, unknown_name

HALF = {"rho": 0.5}
ZONES: dict[str, Any] = {"others": ("JKZONE", "JKREP"), "read": readers.from_zones, "plausible": True}
PIAAC: dict[str, Any] = {"others": ("VEMETHODN", "VENREPS", "VEFAYFAC"), "read": readers.by_country, "plausible": True}
# Both of the SCF's files have a Y1, so a join names the first file's in full. Its summary extract divides the weight
# among the five implicates.
SCF: dict[str, Any] = {
    "read": readers.with_multiplicities,
    "implicates": ("implicate", r".*\.Y1", "Y1"),
    "rescaled": {"WGT": 5.0},
}

PRESETS = {
    preset.name: preset
    for preset in [
        Preset("acs-person", ("PWGTP",), ("PWGTP",), 80, "sdr"),
        Preset("acs-household", ("WGTP",), ("WGTP",), 80, "sdr"),
        Preset("cps-asec", ("MARSUPWT", "PWWGT0"), ("PWWGT",), 160, "sdr", rescaled={"MARSUPWT": 0.01}),
        Preset("ipums-asec", ("ASECWT",), ("REPWTP",), 160, "sdr"),
        Preset("ipums-asec-household", ("ASECWTH",), ("REPWT",), 160, "sdr", of_households=True),
        Preset("ipums-usa", ("PERWT",), ("REPWTP",), 80, "sdr"),
        Preset("ipums-usa-household", ("HHWT",), ("REPWT",), 80, "sdr", of_households=True),
        Preset("sipp", ("WPFINWGT",), ("REPWGT",), 240, "fay", HALF | {"centre": "mean"}),
        Preset("recs-2015", ("NWEIGHT",), ("BRRWT",), 96, "fay", HALF),
        Preset("recs-2020", ("NWEIGHT",), ("NWEIGHT",), 60, "jk1"),
        Preset("scf", ("X42001", "WGT"), ("WT1B",), 999, "bootstrap", {"centre": "mean"}, **SCF),
        Preset("pisa", ("W_FSTUWT",), ("W_FSTURWT", "W_FSTR"), 80, "fay", HALF, plausible=True),
        *(Preset(name, ("TOTWGT",), (), 0, "jk2", {"scale": 0.5}, **ZONES) for name in ("timss", "pirls")),
        *(Preset(name, ("TOTWGT",), (), 0, "jk2", **ZONES) for name in ("timss-2011", "pirls-2011")),
        Preset("piaac", ("SPFWT0",), ("SPFWT",), 80, **PIAAC),
        Preset("talis", ("TCHWGT",), ("TRWGT",), 100, "fay", HALF),
        Preset("talis-school", ("SCHWGT",), ("SRWGT",), 100, "fay", HALF),
        *(Preset(name, ("TOTWGTS",), ("SRWGT",), 75, "jk2", plausible=True) for name in ("icils", "iccs")),
        Preset("consumer-expenditure", ("FINLWT21",), ("WTREP",), 44, "brr", read=readers.with_blanks),
        Preset("chis", ("RAKEDW0",), ("RAKEDW",), 80, "other", {"scale": 1.0}),
        Preset("ahs", ("WEIGHT",), ("REPWEIGHT",), 160, "fay", HALF),
        Preset("hints", ("PERSON_FINWT0",), ("PERSON_FINWT",), 50, "jk1", {"df": 49}),
        Preset("meps", (r"PERWT\d\dF",), ("BRR",), 128, "brr", read=readers.from_flags),
        Preset("nhanes", (r"WT.*YR", r"WT.*PRP"), design=(("SDMVSTRA",), ("SDMVPSU",))),
        Preset("nhis", ("WTFA_A", "WTFA_C"), design=(("PSTRAT",), ("PPSU",))),
        # R puts an X before a name that starts with an underscore.
        Preset("brfss", ("_LLCPWT", "X_?LLCPWT"), design=(("_STSTR", "X_?STSTR"), ("_PSU", "X_?PSU"))),
        Preset("ess", ("anweight",), design=(("stratum",), ("psu",))),
    ]
}


def preset_named(name: Any) -> Preset:
    if str(name).lower() not in PRESETS:
        raise InputError(unknown_name("preset", name, PRESETS))
    return PRESETS[name.lower()]
