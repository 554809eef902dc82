"""Release files as users stored them. `figures.json` has their figures, which move only as the changelog says."""

import json
import tomllib

import numpy as np
import pytest
from helpers import DATA, Z

import sppb
from sppb.jobs.release import keys

FOLDER = DATA / "releases"
FIGURES = json.loads((FOLDER / "figures.json").read_text(encoding="utf-8"))

pytestmark = pytest.mark.filterwarnings("ignore::sppb.SppbWarning")


@pytest.mark.parametrize("name", FIGURES)
def test_a_stored_release_gives_its_figures(name, tmp_path):
    release = sppb.run(FOLDER / name, tmp_path / "report.html")
    assert list(release) == list(FIGURES[name])
    for sheet, stored in FIGURES[name].items():
        rows, stored = release[sheet].to_dicts(), np.array(stored, float)
        names = ("estimate", "standard_error") if "estimate" in rows[0] else ("f", "p_value")
        first, second = ([row[name] for row in rows] for name in names)
        tolerance = Z / np.sqrt(4000) if rows[0]["method"] == "bootstrap" else 1e-6
        assert first == pytest.approx(stored[:, 0], rel=1e-7, nan_ok=True), sheet
        assert second == pytest.approx(stored[:, 1], rel=tolerance, nan_ok=True), sheet


def test_the_stored_releases_use_every_key():
    files = [tomllib.loads(path.read_text(encoding="utf-8")) for path in FOLDER.glob("*.toml")]
    samples = [file["sample"] for file in files]
    tables = [table for file in files for table in [*file["table"], file.get("defaults", {})]]
    parts = [
        (keys.TOP.keys() - keys.SHARED, files),
        (keys.SAMPLE, samples),
        (keys.OBJECTS["replicates"], [sample.get("replicates", {}) for sample in samples]),
        (keys.OBJECTS["imputed"], [one for sample in samples for one in sample.get("imputed", [])]),
        (keys.ANY_TABLE, tables + files),
    ]
    assert [set(known).difference(*used) for known, used in parts] == [set()] * len(parts)
