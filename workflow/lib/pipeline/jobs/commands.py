"""The table of jobs, as what Snakemake asks of a rule."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from massmap.survey import jobs
from massmap.survey.request import Request
from massmap.survey.runs import Job, Run, Task
from pipeline.config.sources import fingerprint
from pipeline.jobs import code_with_method, name_of, plainly

if TYPE_CHECKING:
    from pipeline.jobs.surveys import Surveys

_FOLDERS = {"statistics": ("", "/statistics"), "simulate": ("/suite", "/simulate")}
"""The folders of a command's results and unfinished work, if not the survey's own and `work`."""
_SURVEY_WILDCARDS = {"analyse": "analysed", "reconstruct": "survey"}
"""A survey is either analysed, or mapped by each of its methods. Any of the user's own may have
the other commands."""


def wildcards_of(wildcards: Any) -> dict[str, Any]:
    """A job's own wildcards, as its function takes them."""
    own = {name: value for name, value in wildcards.items() if name in jobs.WILDCARDS}
    return {
        name: value if name in jobs.TEXT_WILDCARDS else int(value) for name, value in own.items()
    }


@dataclass
class JobRule:
    """One job of one command. Each method is a function of the wildcards, for Snakemake."""

    command: str
    job: Job
    surveys: "Surveys"
    checkpoints: Any

    @property
    def survey(self) -> str:
        """The name of the wildcard that stands for the survey."""
        return _SURVEY_WILDCARDS.get(self.command, "own")

    def _folders(self, survey: str) -> dict[str, str]:
        out, work = _FOLDERS.get(self.command, ("", "/work"))
        return {"out": f"results/{survey}{out}", "work": f"results/{survey}{work}"}

    @property
    def outputs(self) -> list[str]:
        folders = self._folders(f"{{{self.survey}}}")
        return [
            pattern.replace("{out}", folders["out"]).replace("{work}", folders["work"])
            for pattern in self.job.outputs
        ]

    @property
    def log(self) -> str:
        return f"results/logs/{{{self.survey}}}/{self.job.log}.log"

    @property
    def constraints(self) -> dict[str, str]:
        return dict(jobs.WILDCARDS)

    def folders(self, wildcards: Any) -> dict[str, str]:
        return self._folders(name_of(wildcards))

    def _request(self, wildcards: Any) -> Request:
        return self.surveys.request_of(self.command, wildcards)

    def request(self, wildcards: Any) -> dict[str, Any]:
        return self._request(wildcards).fingerprint(*self.job.stages)

    def listing(self, wildcards: Any) -> str:
        return self.surveys.listing_of(self._request(wildcards).paths(*self.job.stages))

    def code(self, wildcards: Any) -> str:
        if self.job.runs_the_method:
            return code_with_method("step", self.request(wildcards), self.job.module)
        return fingerprint("step", self.job.module)

    def inputs(self, wildcards: Any) -> dict[str, Any]:
        """The user's files by their options, the `plan`, and the other jobs' outputs."""

        def wait_for(task: Task) -> Path:
            values = {self.survey: name_of(wildcards), **dict(task.wildcards)}
            return Path(getattr(self.checkpoints, task.job.name).get(**values).output[0])

        request, folders = self._request(wildcards), self.folders(wildcards)
        found = request.but(input=[self.surveys.experiments.folder / p for p in request.input])
        run = Run(found, Path(folders["out"]), Path(folders["work"]), wait_for, is_scheduled=True)
        files: dict[str, Any] = {"scratch": [], "jobs": []}
        for task in plainly(self.job(**wildcards_of(wildcards)).inputs, run):
            paths = list(map(str, run.outputs(task)))
            if task.job in (jobs.PLAN, jobs.LISTING):
                files["plan"] = paths[0]
            else:
                is_folder = task.job.outputs[0].endswith("/")
                files["scratch" if task.job.is_scratch or is_folder else "jobs"] += paths
        return self.surveys.files_of(request, *self.job.stages) | files
