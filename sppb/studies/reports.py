"""A study as rows and as text: beside the paper's figures, or as a ranking of kernels."""

from sppb.results.display import Records, as_text
from sppb.studies.outcome import Study, study_cells
from sppb.studies.paper import CELL, COMPARED, averages, beside_published
from sppb.studies.ranking import RANKED, rank_kernels
from sppb.support.errors import InputError


def paper_report(study: Study) -> tuple[Records, str]:
    records = beside_published(study.to_dicts())
    figures = [key for name in COMPARED for key in (name, f"paper_{name}")]

    def table(heading: str, rows: Records, names: list[str]) -> str:
        cells = study_cells(rows, [*names, "samples", *figures])
        return as_text([heading], cells, [])

    text = table(
        f"The paper's scenarios, seed {study.seed}. Monte Carlo standard errors are in brackets.", records, list(CELL)
    )
    if means := averages(records):
        text += "\n\n" + table(
            "Means over the cells that the paper published.", means, ["design", "bandwidth", "cells"]
        )
    return records, text


def kernel_report(study: Study, nominal_pct: float) -> tuple[Records, str]:
    records = rank_kernels(study, nominal_pct)
    if not records:
        raise InputError("Woodruff's method has no kernel to rank. Choose another `bandwidth=`.")
    cells = study_cells(records, ["kernel"])
    for aspect, name in RANKED.items():
        cells |= study_cells(records, [name])
        cells[f"{aspect} rank"] = [f"{r[f'{aspect}_rank']}{'*' if r[f'{aspect}_worse'] else ' '}" for r in records]
    heading = f"Kernels, best RRMSE first, seed {study.seed}. Monte Carlo standard errors are in brackets."
    return records, as_text(
        [heading], cells, ["*: worse than the best by more than Monte Carlo error, on the same samples"]
    )
