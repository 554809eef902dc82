"""What only a whole process shows: start-up, compiling, and peak memory."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import mkdtemp

import pytest
from processes import measured
from workloads import survey

import sppb

HERE = Path(__file__).parent
DEMO = ["-m", "sppb", "quantile", HERE.parent / "examples" / "schools.csv", "--column", "api00"]
DEMO += ["-p", "0.25", "-p", "0.5", "-p", "0.75", "--strata", "stype", "--population-size", "fpc", "--seed", "1"]
SVY_DEMO = f"""
import polars, svy
sample = svy.Sample(polars.read_csv({str(DEMO[3])!r}), svy.Design(wgt="pw", stratum="stype"))
print(sample.estimation.quantile("api00", p=[0.25, 0.5, 0.75]))
"""
WORK = {
    "start-up, with n = 500": "t, d = survey('srswor', 500, 3 * 10**8); sppb.quantile(sppb.Sample(t, **d), 'y')",
    "n = 10 million": "t, d = survey('srswor', 10**7, 3 * 10**8); sppb.quantile(sppb.Sample(t, **d), 'y')",
    "n = 1 million": "t, d = survey('srswor', 10**6, 3 * 10**8); sppb.quantile(sppb.Sample(t, **d), 'y')",
    "households": "s = sppb.Sample(households(), weights='w', strata='stratum', clusters='cluster')\n"
    "sppb.quantile(s, 'y', DECILES, by='region')",
    "3 million rows with 80 float32 replicates (916 MB)": "t = replicated(3 * 10**6, np.float32)\n"
    "s = sppb.Sample(t, weights='w', replicates=sppb.ReplicateWeights('rep*', 'sdr'))\n"
    "sppb.quantile(s, 'y', DECILES, by='region')",
}


def python(*arguments, **environment):
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # An installed package has its bytecode cached.
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, cwd=HERE, env=os.environ | environment)


def peak_megabytes(code):
    code = f"sys.path.append({str(HERE)!r})\nimport sppb\nfrom workloads import *\n{code}"
    return measured(code).gigabytes * 1e9 / 2**20


def test_first_run(timed, tmp_path):
    """Each round has an empty cache."""
    timed(lambda: python(*DEMO, NUMBA_CACHE_DIR=mkdtemp(dir=tmp_path)), 5, baseline=lambda: python("-c", SVY_DEMO))


def test_first_bootstrap(timed, tmp_path):
    done = timed(lambda: python(*DEMO, "--method", "bootstrap", NUMBA_CACHE_DIR=str(tmp_path)), 1, warm=False)
    assert "Method: bootstrap" in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name", WORK)
def test_memory(timed, megabytes, name):
    megabytes[name] = timed(lambda: peak_megabytes(WORK[name]), 1, warm=False)


@pytest.mark.parametrize("rows", [200_000, 2_000_000])
def test_read(timed, megabytes, tmp_path, rows):
    survey("stratified", rows, 10**8)[0].write_csv(file := tmp_path / "survey.csv")
    timed(lambda: sppb.read(file, ["y", "w", "stratum"]), 3, warm=False)
    if sys.platform == "linux":
        used = peak_megabytes(f"sppb.read({str(file)!r}, ['y', 'w', 'stratum'])") - peak_megabytes("")
        megabytes[f"reading {rows:,} rows, above start-up"] = used
