import sys
from pathlib import Path

from runs import run


def test_mangled_tables_and_cuts_give_only_results_and_clear_errors(tmp_path):
    printed = run(
        [sys.executable, Path(__file__).with_name("fuzz.py"), tmp_path, "0", "800"], tmp_path
    )
    assert min(map(int, printed.split())) >= 10, "tables read and refused, then cuts"
