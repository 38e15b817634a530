"""Draw a figure with the function of pipeline.figures that the rule names."""

from importlib import import_module
from pathlib import Path

from job import running

from pipeline.figures import use_styles

with running() as job:
    use_styles(job.params.get("styles", {}))
    module, function = job.params.draw.split(".")
    draw = getattr(import_module(f"pipeline.figures.{module}"), function)
    draw({Path(path).stem: path for path in job.input}, list(job.output))
