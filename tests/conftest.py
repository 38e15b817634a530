import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")

# No test sees the user's data folder unasked, or any server but its own.
os.environ.pop("MASSMAP_DATA", None)
os.environ |= {"MASSMAP_DATA_URL": "http://127.0.0.1:9", "no_proxy": "127.0.0.1"}
os.environ |= {
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONPATH": str(Path(__file__).parents[1] / "workflow/lib"),
}


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("MASSMAP_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("needs the published data and reference maps: set MASSMAP_SHARED")
    return folder.resolve()


@pytest.fixture(scope="session")
def files(shared):
    """The published files of a data set, by role."""
    from pipeline.datasets.manifest import read_manifest

    return lambda name: {
        e.role: shared / "data" / e.file for e in read_manifest() if e.dataset == name
    }


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("MASSMAP_TEST_EVERYTHING"):
        report.outcome, report.longrepr = "failed", f"No test may skip here: {report.longrepr}"
    return report
