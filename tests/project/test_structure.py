"""What the layout promises."""

import ast

from runs import ROOT

from massmap.steps import jobs
from pipeline.config.sources import files_behind


def test_a_module_that_is_loaded_late_is_behind_the_rules_that_use_it():
    def behind(job):
        return {path.relative_to(ROOT).as_posix() for path in files_behind("step", job.module)}

    assert "workflow/lib/massmap/report/statistics.py" in behind(jobs.STATISTICS)
    assert "workflow/lib/massmap/io/products.py" in behind(jobs.MERGE)
    assert "workflow/lib/massmap/measure/statistics/minkowski.py" in behind(jobs.SIMULATIONS)
    assert "workflow/lib/massmap/release/hips.py" not in behind(jobs.TILE)


def test_no_test_imports_a_benchmark():
    benchmarks = {path.stem for path in (ROOT / "benchmarks").glob("*.py")}
    benchmarks -= {path.stem for path in (ROOT / "tests").glob("*.py")}
    imported = {
        getattr(node, "module", None) or node.names[0].name
        for path in (ROOT / "tests").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert not imported & benchmarks
