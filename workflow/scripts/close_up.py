"""Map one close-up of an analysis."""

from pathlib import Path

from job import request_of, running

from massmap.errors import MassmapError
from massmap.steps.close_ups import map_close_up
from massmap.tiling.plan import Plan
from massmap.tiling.windows import read_windows

with running() as job:
    windows, number = read_windows(Path(job.input.windows)), int(job.wildcards.number)
    if number > len(windows):
        raise MassmapError(f"The survey has {len(windows)} close-ups. Ask for one of those.")
    plan = Plan(Path(job.input.plan))
    map_close_up(request_of(job), plan, windows[number - 1], Path(job.output[0]))
