"""What a job is, and the run that it belongs to. A scheduler reads this, without numerical code."""

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from massmap.support.progress import ProgressCallback, say_nothing
from massmap.survey.request import Request

if TYPE_CHECKING:
    from massmap.reading.galaxies import CatalogueFiles, Chunks
    from massmap.reading.signs import Needs
    from massmap.reading.survey import Survey
    from massmap.survey.parts import Parts
    from massmap.survey.plan import Plan

NO_FOLDER = Path(os.devnull)
"""The folder of a run that writes no files. Nothing can be written under it."""
Wants = Literal["shear", "tiles", "galaxies"]
"""What a run takes from its plan: the shear on one grid; tiles, if the survey is wide enough to
need them; or both those and the galaxies themselves."""


@dataclass(frozen=True, eq=False)
class Job:
    """One row of the table of jobs.

    Parameters
    ----------
    name
        The name of its rule in the workflow.
    function
        Its function in this folder, as "module:name". It takes the `Run` and the wildcards.
    outputs
        Patterns, in which {out} and {work} stand for the run's folders. A folder ends in a slash.
    log
        The pattern of its log's name.
    stages
        The stages whose options and files it reads.
    inputs
        A function of the run and the wildcards, which gives the tasks that it waits for.
    frees
        Patterns, within {work}, of the files that no job needs once it is done. A command deletes
        them. The workflow keeps them, so that a changed option reruns only what depends on it.
    frees_first
        The same, for the files that only the jobs before it need.
    size
        The kind of its needs in memory and time, as `pipeline/jobs/needs.py` has them.
    shares
        The parts of the `Run` that its jobs would each load, and so inherit on one machine.
    is_checkpoint
        Whether its output tells which jobs follow.
    runs_the_method
        Whether it runs the request's method, and so depends on that code.
    is_scratch
        Whether its outputs need no record of their own.
    is_guarded
        Whether it replaces its earlier outputs itself, and spares the user's files among them.
    caption
        The caption of its first output, if that goes in the workflow's report.
    goes_first
        Whether it is a short job that long ones wait for.
    """

    name: str
    function: str
    outputs: tuple[str, ...]
    log: str
    stages: tuple[str, ...] = ()
    inputs: Callable[..., Iterable["Task"]] = lambda run, **wildcards: ()
    frees: tuple[str, ...] = ()
    frees_first: tuple[str, ...] = ()
    size: str = "planning"
    shares: tuple[str, ...] = ()
    is_checkpoint: bool = False
    runs_the_method: bool = False
    is_scratch: bool = False
    is_guarded: bool = False
    caption: str = ""
    goes_first: bool = False

    @property
    def module(self) -> str:
        """The module that has its function."""
        return f"massmap.survey.{self.function.partition(':')[0]}"

    def load(self) -> Callable[..., Any]:
        """Its function."""
        return getattr(import_module(self.module), self.function.partition(":")[2])

    def __call__(self, **wildcards: Any) -> "Task":
        return Task(self, tuple(wildcards.items()))


class Task(NamedTuple):
    """A job with values for its wildcards."""

    job: Job
    wildcards: tuple[tuple[str, Any], ...]

    def __str__(self) -> str:
        return "-".join([self.job.name, *(str(value) for _, value in self.wildcards)])

    def inputs(self, run: "Run") -> list["Task"]:
        """The tasks that it waits for."""
        return list(self.job.inputs(run, **dict(self.wildcards)))

    def perform(self, run: "Run") -> Any:
        """Call its function, in this process."""
        return self.job.load()(run, **dict(self.wildcards))


@dataclass
class Run:
    """A request, with the folders of its results and of its unfinished work.

    Parameters
    ----------
    wait_for
        Given by the scheduler that asks for a job's inputs. It raises if a checkpoint is not done,
        and else gives the path of its first output.
    data
        A catalogue that is open already, or a survey in memory, in place of the request's files.
    tap
        A function that the chunks of calibrated galaxies pass through on their way to the grid.
    wants
        What its later jobs take from the plan.
    is_scheduled
        Whether each job has a process of its own, as in the workflow.
    destination
        Where a command's results go once they are whole. The workflow writes them in place.
    needs
        The signs of the shapes on which the run's results depend.
    finished
        For a run in memory, the result of each task that is done.
    """

    request: Request
    out: Path = NO_FOLDER
    work: Path = NO_FOLDER
    wait_for: Callable[[Task], Path] | None = None
    data: "CatalogueFiles | Survey | None" = None
    tap: "Callable[[Chunks], Chunks]" = iter
    wants: Wants = "galaxies"
    is_scheduled: bool = False
    tell: ProgressCallback = say_nothing
    destination: Path | None = None
    needs: "Needs" = "both signs"
    finished: dict[Task, Any] = field(default_factory=dict)

    @property
    def in_memory(self) -> bool:
        """Whether it has no folder, and so keeps its jobs' results in `finished`."""
        return self.work == NO_FOLDER

    def command(self, name: str) -> str:
        """The line that repeats this run, as the command of this name."""
        return self.request.command(name, str(self.destination or self.out))

    def outputs(self, task: Task) -> list[Path]:
        """A task's files and folders."""
        values = {"out": self.out, "work": self.work, **dict(task.wildcards)}
        return [Path(pattern.format(**values)) for pattern in task.job.outputs]

    def path(self, task: Task) -> Path:
        """The first of them."""
        return self.outputs(task)[0]

    def decided(self, checkpoint: Task, name: str = "") -> Any:
        """What a checkpoint wrote as JSON: in its first output, or in the file `name` in that."""
        path = self.wait_for(checkpoint) if self.wait_for else self.path(checkpoint)
        return json.loads((path / name).read_bytes())

    @cached_property
    def plan(self) -> "Plan":
        """An analysis's plan, once it is written."""
        from massmap.survey.plan import Plan

        return Plan.load(self.work / "plan")

    @cached_property
    def parts(self) -> "Parts":
        """The catalogue, opened and cut into parts."""
        from massmap.survey.parts import Parts

        return Parts(self)

    @cached_property
    def scanned(self) -> "Parts":
        """The same, once its first pass is made."""
        self.parts.take_scan()
        return self.parts

    @cached_property
    def theory(self) -> None:
        """Work out the theory's table, if the jobs need it. CCL's threads do not survive a fork."""
        from massmap.cosmology.theory import limber_table

        if self.request.mass_model.structure or self.request.spectrum == "theory":
            limber_table(self.request.chosen_cosmology)
