"""List the close-ups of an analysis."""

from pathlib import Path

from job import jobs_of, request_of, running

from massmap.steps.close_ups import choose_windows
from massmap.tiling.plan import Plan
from massmap.tiling.windows import write_windows

with running() as job:
    windows = choose_windows(request_of(job), Plan(Path(job.input.plan)), jobs_of(job))
    write_windows(windows, Path(job.output[0]))
