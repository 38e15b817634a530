import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")

# No test sees the user's data folder unasked, or any server but its own.
_USERS_DATA, _ROOT = os.environ.pop("MASSMAP_DATA", None), Path(__file__).parents[1]
_SHARED = Path(os.environ.get("MASSMAP_SHARED", _ROOT.parent / "shared"))
os.environ |= {"MASSMAP_DATA_URL": "http://127.0.0.1:9", "no_proxy": "127.0.0.1"}
os.environ |= {
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONPATH": str(Path(__file__).parents[1] / "workflow/lib"),
}


@pytest.fixture(scope="session")
def shared():
    if not (_SHARED / "reference").is_dir():
        pytest.skip("needs the published data and reference maps: set MASSMAP_SHARED")
    return _SHARED.resolve()


@pytest.fixture(scope="session")
def files():
    """The published files of a data set by role, from wherever the workflow would take them."""
    from pipeline.datasets.manifest import DOWNLOADS, read_manifest

    folders = [Path(path) for path in (_USERS_DATA, _SHARED / "data", _ROOT / DOWNLOADS) if path]

    def found(name):
        entries = [entry for entry in read_manifest() if entry.dataset == name]
        for folder in folders:
            if all((folder / entry.file).is_file() for entry in entries):
                return {entry.role: (folder / entry.file).resolve() for entry in entries}
        return pytest.skip(f"needs the published files of {name}: run `make`, or set MASSMAP_DATA")

    return found


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("MASSMAP_TEST_EVERYTHING"):
        report.outcome, report.longrepr = "failed", f"No test may skip here: {report.longrepr}"
    return report
