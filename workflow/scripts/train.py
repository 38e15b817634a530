"""Train a network. Run again after an interruption, it goes on from its last checkpoint."""

from pathlib import Path

import pandas as pd
from job import running

from massmap.io.bundles import bundled_values
from massmap.io.files import write_table
from massmap.learning import require_extra
from pipeline.experiments.case import Case
from pipeline.experiments.training import setting_of

with running() as job:
    require_extra()
    from massmap.learning.network import write_model
    from massmap.learning.training import train

    case, maps = Case.load(job.input.case), bundled_values(job.input.maps)
    setting = setting_of(case, job.wildcards.start)[1]
    # Not an output of the rule, or Snakemake would delete it before each attempt.
    checkpoint = Path(job.output.model).with_name("checkpoint.safetensors")
    network, history = train(
        maps["starts"],
        maps["truths"],
        setting.weights(case.clean),
        validation=job.params.validation,
        steps=job.params.steps,
        seed=job.params.seed,
        checkpoint=checkpoint,
    )
    write_model(job.output.model, network, setting)
    write_table(pd.DataFrame(history), job.output.losses, job.params.simulated, digits=6)
    checkpoint.unlink()
