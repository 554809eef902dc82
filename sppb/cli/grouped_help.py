"""`--help` with the flags under headings."""

from typing import Any

from typer.core import TyperCommand

# Each heading with the names of its options. Any other is the command's own, and comes first.
GROUPS = {
    "Whom the figures are about": "by where cut ntiles ntiles_within overall drop_empty weight_by derive period",
    "The design": "preset weights strata clusters pi population_size design design_columns single_unit",
    "Calibration": "calibrate_to calibration bounds",
    "Replicate weights": """replicate_weights replicate_method rho replicate_scale replicate_scales replicate_centre
        replicate_df replicate_multipliers""",
    "Imputed values": "imputations imputed imputed_flag imputed_method imputed_classes imputed_auxiliary",
    "Comparisons": "difference ratio percent pairwise test_equality across change_from earlier",
    "The table and the picture": """output form wide show decimals confidence_level reliability suppress plot plot_kind
        title""",
    "Reading the file": "missing join on file_column sheet separator decimal encoding",
    "The method": """method bandwidth kernel rule n_resamples interval target grid n_inner transform preserve_variance
        small_sample exact""",
    "Running": "seed workers progress help",
}
OWN = "Options"


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        heading_of = {name: heading for heading, names in GROUPS.items() for name in names.split()}
        sections: dict[str, list[Any]] = {heading: [] for heading in ("Arguments", OWN, *GROUPS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                sections["Arguments" if is_argument else heading_of.get(parameter.name or "", OWN)].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
