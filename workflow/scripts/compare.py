"""Set every method's scores on several experiments side by side."""

import numpy as np
import pandas as pd
from job import running

from massmap.io.bundles import bundled_values
from massmap.io.files import write_table
from pipeline.experiments import tables

with running() as job:
    curves: list[pd.DataFrame] = []
    rows: list[pd.DataFrame] = []
    simulated = False
    for name in job.params.experiments:
        case, scores = bundled_values(job.input[f"{name}_case"]), job.input[f"{name}_scores"]
        errors = tables.error_table(scores, job.params.sigmas, case["pixel"])
        wide = tables.curves(errors).T.rename(columns="error_sigma_{:g}".format)
        row = tables.score_table(scores).join(wide, on="method")
        times = tables.by_method(job.input[f"{name}_times"])
        # The median leaves out each job's first map, which also loads the compiled code.
        row["seconds"] = [np.median(times[method]["seconds"]) for method in row.method]
        for table, collected in ((errors, curves), (row, rows)):
            table.insert(0, "experiment", name)
            collected.append(table)
        simulated |= bool(case["label"])
    write_table(pd.concat(curves), job.output.errors, simulated, digits=6)
    write_table(pd.concat(rows), job.output.table, simulated, digits=4)
