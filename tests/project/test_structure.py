"""What the layout promises."""

import ast
import hashlib

from runs import ROOT

from massmap.survey import jobs
from pipeline.config.sources import _summary, files_behind


def test_a_module_that_is_loaded_late_is_behind_the_rules_that_use_it():
    def behind(job):
        return {path.relative_to(ROOT).as_posix() for path in files_behind("step", job.module)}

    assert "workflow/lib/massmap/report/statistics.py" in behind(jobs.STATISTICS)
    assert "workflow/lib/massmap/io/products.py" in behind(jobs.MERGE)
    assert "workflow/lib/massmap/measure/statistics/minkowski.py" in behind(jobs.SIMULATIONS)
    assert "workflow/lib/massmap/release/hips.py" not in behind(jobs.TILE)


def test_every_script_of_the_map_is_behind_the_viewers_code():
    viewer = ROOT / "workflow/lib/massmap/report/viewer.py"
    for script in viewer.parent.glob("*.js"):
        assert hashlib.sha256(script.read_bytes()).hexdigest() in _summary(viewer).code


def imported_by(source):
    """The first part of the name of every module that some source imports."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names.append(node.module or "")
    return {name.partition(".")[0] for name in names}


def test_no_test_imports_a_benchmark():
    benchmarks = {"benchmarks", *(path.stem for path in (ROOT / "benchmarks").glob("*.py"))}
    for planted in ("import os, timing", "from benchmarks.wide import tiles", "import benchmarks"):
        assert imported_by(planted) & benchmarks
    imported = set().union(*(imported_by(p.read_text()) for p in (ROOT / "tests").rglob("*.py")))
    assert not imported & benchmarks
