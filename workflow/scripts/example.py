"""Map an experiment's example shear with one method."""

from job import running

from massmap.io.products import Record, write_map
from pipeline.experiments.case import Case
from pipeline.experiments.solve import solve

with running() as job:
    case = Case.load(job.input.case, job.threads)
    mass = solve(case, case.example, job.params.method, dict(job.input.items()), job.params.seed)
    write_map(mass, job.output[0], Record(job.input, simulated=bool(case.label)))
