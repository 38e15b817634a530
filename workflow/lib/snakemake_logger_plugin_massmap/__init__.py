"""`snakemake --logger massmap`: progress, warnings, errors and a closing summary.

Snakemake finds it by the package's name, and keeps its full account in .snakemake/log.
"""

import logging
import sys
import time
from pathlib import PurePosixPath

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

_STEPS = 20
"""Lines of progress where the screen is not a terminal."""
_SHOWN = {".png": "figure", ".csv": "table", ".fits": "map", ".html": "report"}
_ROUTINE = (
    "host:",
    "Assuming",
    "Building DAG",
    "Using shell",
    "Provided ",
    "Rules claiming",
    "Conda env",
)
_SILENT = (LogEvent.WORKFLOW_STARTED, LogEvent.RESOURCES_INFO, LogEvent.RUN_INFO)


class LogHandler(LogHandlerBase):
    writes_to_stream = True
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._start, self._done, self._total, self._step = time.monotonic(), 0, 0, -1
        self._running: dict[int, list[str]] = {}
        self._written: list[PurePosixPath] = []
        self._begun = False
        self._clear = "\r\x1b[K" if sys.stderr.isatty() else ""

    def emit(self, record: logging.LogRecord) -> None:
        event, facts = getattr(record, "event", None), vars(record)
        if self.common_settings.dryrun or record.levelno > logging.INFO:
            self._say(self.format(record))
        elif event == LogEvent.JOB_INFO:
            self._running[facts["jobid"]] = facts["output"]
        elif event == LogEvent.JOB_FINISHED:
            self._written += map(PurePosixPath, self._running.pop(facts["job_id"], []))
        elif event == LogEvent.PROGRESS:
            self._progress(facts["done"], facts["total"])
        elif event == LogEvent.RUN_INFO:
            self._begun = True
        elif not (self._begun or event in _SILENT or record.getMessage().startswith(_ROUTINE)):
            self._say(self.format(record))

    def _say(self, text: str, end: str = "\n") -> None:
        print(self._clear + text, end=end, file=sys.stderr, flush=True)

    def _elapsed(self) -> str:
        return "{}:{:02}".format(*divmod(round(time.monotonic() - self._start), 60))

    def _progress(self, done: int, total: int) -> None:
        self._done, self._total, step = done, total, _STEPS * done // total
        line = f"{self._elapsed():>6}  {done} of {total} jobs"
        if self._clear:
            self._say(line, end="")
        elif step > self._step:
            self._say(line)
        self._step = max(step, self._step)

    def close(self) -> None:
        if self._begun:
            outcome = "Done" if 0 < self._done == self._total else "Stopped"
            self._say(f"{outcome}: {self._done} jobs in {self._elapsed()}.")
            for suffix, kind in _SHOWN.items():
                paths = [
                    path
                    for path in self._written
                    if path.suffix == suffix and "data" not in path.parts[:2]
                ]
                if folders := {str(PurePosixPath(*p.parts[:-1][:2])) for p in paths}:
                    plural = "s" if len(paths) > 1 else ""
                    self._say(f"  {len(paths)} {kind}{plural} in {', '.join(sorted(folders))}")
            self._say("  Each job's log is in results/logs, and Snakemake's in .snakemake/log.")
        self._begun = False
        super().close()
