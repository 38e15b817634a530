"""Run one of the jobs that read a large catalogue in parts."""

from pathlib import Path

from job import request_of, running

from massmap.errors import quietly
from massmap.steps.jobs import ReadingFiles
from massmap.steps.parts import Parts
from massmap.steps.read import open_catalogue

# The plan's job gives the warnings, and its record stands for these jobs.
with running(recorded=False) as job, quietly():
    request, wildcards = request_of(job), job.wildcards
    parts = Parts(request, open_catalogue(request), ReadingFiles(Path(job.output[0]).parent))
    if job.rule == "scan_part":
        parts.scan_part(int(wildcards.scan), int(wildcards.part))
    elif job.rule == "tally_scan":
        parts.tally(int(wildcards.scan))
    else:
        parts.take_scan()
        if job.rule == "bin_part":
            parts.bin_part(int(wildcards.part))
        else:
            parts.probe(int(wildcards.tile))
