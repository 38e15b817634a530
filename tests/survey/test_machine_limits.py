"""The limits and habits of the machines that massmap runs on."""

import errno
import fcntl
import multiprocessing
import os

import pytest
from ducc0 import misc

from massmap import MassmapWarning
from massmap.io.output_folder import Results, guarded
from massmap.support.machine import cores
from massmap.support.workers import run_in_processes


def test_a_cgroup_and_slurm_limit_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    for name, text in {
        "proc/self/cgroup": "0::/",
        "sys/fs/cgroup/cpu.max": "800000 100000",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores(tmp_path) == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert cores(tmp_path) == 3


def test_jobs_run_inside_a_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(run_in_processes, ([int, float], 2, "jobs")) == [0, 0]


def test_no_thread_of_the_transforms_lives_while_the_workers_are_forked():
    before = misc.thread_pool_size()
    misc.resize_thread_pool(2)
    try:
        assert run_in_processes([misc.thread_pool_size] * 2, 2, "jobs") == [1, 1]
        assert misc.thread_pool_size() == 2
    finally:
        misc.resize_thread_pool(before)


def test_a_file_system_without_locks_is_told_of(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with (
        pytest.warns(MassmapWarning, match="has no locks"),
        guarded(tmp_path, Results("test"), overwrite=False) as work,
    ):
        (work.results / "result.txt").write_text("whole")
    assert (tmp_path / "result.txt").read_text() == "whole"
