"""A study as rows and as text: beside the paper's figures, or as a ranking of kernels."""

from sppb.results.writing.display import Records, as_text
from sppb.studies.outcome import Study, study_cells
from sppb.studies.paper import CELL, COMPARED, averages, beside_published
from sppb.studies.ranking import RANKED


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


def kernel_report(study: Study) -> tuple[Records, str]:
    records = study.kernel_ranking()
    cells = study_cells(records, ["method", "bandwidth", "kernel"])
    notes = ["*: worse than the best by more than Monte Carlo error, on the same samples"]
    for aspect, name in RANKED.items():
        if any(ranks := [record[f"{aspect}_rank"] for record in records]):
            stars = ["*" if record[f"{aspect}_worse"] else " " for record in records]
            cells |= study_cells(records, [name])
            cells[f"{aspect} rank"] = [f"{rank or ''}{star}" for rank, star in zip(ranks, stars, strict=True)]
    if "best rank" in cells:
        notes.append("best: with no selector, but at the kernel's own best fixed bandwidth in each scenario and level")
    else:
        notes.append("Fixed bandwidths are tried only for the quantiles of a whole population of known design.")
    heading = f"Kernels, best RRMSE first, seed {study.seed}. Monte Carlo standard errors are in brackets."
    return records, as_text([heading], cells, [*notes, *study.notes])
