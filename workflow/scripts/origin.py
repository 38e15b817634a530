"""Record whether the run uses published or simulated data, and whose they are."""

import csv

from job import running

from massmap.io.files import atomic, write_json
from pipeline.datasets import origin
from pipeline.datasets.manifest import EXTRAS, base_url, read_manifest

with running() as job:
    manifest = read_manifest(job.config["manifest"])
    record = origin.confirm(job.params.origin, manifest, base_url(job.config["data_url"]))
    write_json(job.output.record, record)
    used = "published" if job.params.origin == "published" else "not used: simulated stand-in"
    credits = {(entry.dataset, entry.credit, used): None for entry in manifest}
    with atomic(job.output.credits) as partial, partial.open("w", encoding="utf-8") as stream:
        rows = [row for row in credits if row[0] not in EXTRAS]
        csv.writer(stream, lineterminator="\n").writerows([("dataset", "credit", "source"), *rows])
