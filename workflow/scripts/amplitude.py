"""Score the networks on simulated skies whose spectrum is not the one that they were trained on."""

import pandas as pd
from job import running

from massmap.io.files import write_table
from pipeline.experiments.case import Case
from pipeline.experiments.training import off_amplitude

with running() as job:
    case, params = Case.load(job.input.case, job.threads), job.params
    models = dict(zip(params.starts, job.input.models, strict=True))
    tables = [off_amplitude(case, models, a, params.maps, params.seed) for a in params.amplitudes]
    write_table(pd.concat(tables), job.output[0], simulated=True, digits=4)
