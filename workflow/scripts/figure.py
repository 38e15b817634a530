"""Draw a figure with the function of pipeline.figures that the rule names."""

from importlib import import_module
from pathlib import Path

from job import running

with running() as job:
    module, function = job.params.draw.split(".")
    draw = getattr(import_module(f"pipeline.figures.{module}"), function)
    draw({Path(path).stem: path for path in job.input}, list(job.output))
