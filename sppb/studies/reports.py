"""A study as another table: beside the paper's figures, or as a ranking of kernels."""

from sppb.studies.outcome import Study, provenance_of
from sppb.studies.paper import CELL, COMPARED, averages, beside_published
from sppb.studies.ranking import RANKED
from sppb.studies.tables import IN_BRACKETS, Report, as_columns, layout_of


def paper_report(study: Study) -> Report:
    records = beside_published(study.to_dicts())
    means = [mean | {"population": f"mean of {mean['cells']}"} for mean in averages(records)]
    names = [*CELL, "samples", *(key for name in COMPARED for key in (name, f"paper_{name}"))]
    notes = ["Means over the cells that the paper published are in the last rows."] * bool(means)
    made = provenance_of(study, f"The paper's scenarios, seed {study.seed}. {IN_BRACKETS}")
    return Report(as_columns(records), layout_of(records + means, names, [*notes, *study.notes]), made)


def kernel_report(study: Study) -> Report:
    records = study.kernel_ranking()
    shown, names = [dict(record) for record in records], ["method", "bandwidth", "kernel"]
    for aspect, name in RANKED.items():
        if any(record[f"{aspect}_rank"] for record in records):
            names += [name, f"{aspect} rank"]
            for row in shown:
                row[f"{aspect} rank"] = f"{row[f'{aspect}_rank'] or ''}{'*' if row[f'{aspect}_worse'] else ' '}"
    notes = [
        "rank: 1 plus the number of kernels that are better by more than Monte Carlo error, on the same samples",
        "*: worse than the best by more than that error",
    ]
    if "best rank" in names:
        notes.append("best: with no selector, but at the kernel's own best fixed bandwidth in each scenario and level")
    else:
        notes.append("Fixed bandwidths are tried only for the quantiles of a whole population of known design.")
    made = provenance_of(study, f"Kernels, best RRMSE first, seed {study.seed}. {IN_BRACKETS}", *notes)
    return Report(as_columns(records), layout_of(shown, names, [*notes, *study.notes]), made)
