"""Turn the simulated statistics into errors on Ωm and σ8."""

from pathlib import Path

import numpy as np
from job import running

from massmap.io.bundles import bundled_values
from massmap.io.files import write_table
from pipeline.experiments.forecast import errors_table

with running() as job:
    batches: dict[str, list[dict[str, np.ndarray]]] = {}
    for path in job.input:
        batches.setdefault(Path(path).parent.name, []).append(bundled_values(path))
    vectors = {
        name: {point: np.vstack([each[name] for each in parts]) for point, parts in batches.items()}
        for name in batches["fiducial"][0]
    }
    write_table(errors_table(vectors), job.output[0], simulated=True, digits=4)
