import numpy as np
import pytest

from massmap.methods.shared.kernels import positive_sum
from massmap.support.machine import cgroup_limits


@pytest.mark.parametrize(
    ("line", "mount", "name"),
    [
        ("0::/slurm/job_7/step", "", "memory.max"),
        ("4:memory:/slurm/job_7/step", "memory", "memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_is_the_jobs_own(tmp_path, line, mount, name):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"2:cpu:/other\n{line}\n")
    (step := tmp_path / "sys/fs/cgroup" / mount / "slurm/job_7/step").mkdir(parents=True)
    for folder, limit in zip((step, *step.parents), ("max", "4000", "max", "9000"), strict=False):
        (folder / name).write_text(f"{limit}\n")
    assert cgroup_limits(tmp_path) == [4000, 9000]


def test_two_jobs_that_fill_the_kernel_cache_at_once_keep_their_own_code(tmp_path, monkeypatch):
    positive_sum(np.ones(2), np.ones(2))
    cache = positive_sum._cache._cache_file
    monkeypatch.setattr(cache._shared, "_cache_path", str(tmp_path))
    with monkeypatch.context() as race:  # each job reads the index before the other writes it
        race.setattr(type(cache._shared), "_load_index", lambda _: {})
        for signature in ("single", "double"):
            cache.save(signature, f"code for {signature}")
    assert [cache.load(s) for s in ("single", "double")] == ["code for single", "code for double"]
