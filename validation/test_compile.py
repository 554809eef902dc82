"""After `sppb compile`, no call pauses to compile."""

import os

from helpers import HOUSEHOLDS, ROOT, SCHOOLS, process

PUPILS = ROOT / "examples" / "pupils.csv"
CALLS = [
    f"quantile {SCHOOLS} --column api00 --strata stype --population-size fpc --bandwidth plugin --kernel biweight",
    f"quantile {SCHOOLS} --column api00 --weights pw --design sampford --bandwidth double-bootstrap --n-resamples 20",
    f"indicator {HOUSEHOLDS} --column income --name gini --name poverty-gap --weights weight --clusters village",
    f"quantile-curve {HOUSEHOLDS} --column income --by tenure --weights weight --imputed-flag tenure==tenant",
    f"indicator {HOUSEHOLDS} --column income --name iqr --name gini --by region --weights weight --bandwidth plugin "
    "--imputed-flag tenure==tenant --imputed-method mean --n-resamples 20",
    f"quantile {PUPILS} --column score1 --weights weight --replicate-weights rep* --replicate-method jk1",
]


def test_nothing_is_left_to_compile(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert process("compile", env=environment).stdout == "Everything is compiled.\n"
    for call in CALLS:
        done = process(*call.split(), env=environment)
        assert (done.returncode, "compiling" in done.stderr) == (0, False), (call, done.stderr)
