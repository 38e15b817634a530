"""Write the scoreboard."""

import pandas as pd
from job import running

from massmap.io.files import write_table
from pipeline.experiments import scoreboard
from pipeline.figures import use_styles
from pipeline.figures.scoreboard import write_page

with running() as job:
    use_styles(job.params.styles)
    tables = [
        scoreboard.of_experiment(name, job.input, job.params.sigmas)
        for name in job.params.experiments
    ]
    tables += [
        scoreboard.of_survey(name, job.input[f"{name}_gains"]) for name in job.params.surveys
    ]
    tables += map(pd.read_csv, job.input.get("guided", []))
    board = pd.concat(tables, ignore_index=True)
    write_table(board, job.output.table, digits=6)
    write_page(board, job.output.page)
