# The commands, from `massmap analyse` to `infer`: a rule for each row of lib/massmap/steps/jobs.py.
# `snakemake --list-rules` names them.


def outputs_of(row):
    first, *others = (directory(p[:-1]) if p.endswith("/") else p for p in row.outputs)
    if row.job.caption:
        caption = "../report/table.rst" if first.endswith(".csv") else "../report/figure.rst"
        labels = {"figure": row.job.log}
        first = report(first, caption=caption, category=f"{{{row.survey}}}", labels=labels)
    return [first, *others]


def params_of(row):
    known = {"job": row.job.name, "caption": row.job.caption}
    return known | {name: getattr(row, name) for name in ("folders", "request", "listing", "code")}


for command, jobs in COMMANDS.items():
    for row in (JobRule(command, job, surveys, checkpoints) for job in jobs):
        needs = getattr(size, row.job.size)
        environment = environment_of(row.request) if row.job.runs_the_method else ENVIRONMENT
        if row.job.is_checkpoint:

            checkpoint:
                name:
                    row.job.name
                input:
                    unpack(row.inputs),
                output:
                    outputs_of(row),
                log:
                    row.log,
                wildcard_constraints:
                    **row.constraints,
                conda:
                    environment
                resources:
                    **needs.resources,
                params:
                    **params_of(row),
                script:
                    "../scripts/step.py"

        else:

            rule:
                name:
                    row.job.name
                input:
                    unpack(row.inputs),
                output:
                    outputs_of(row),
                log:
                    row.log,
                wildcard_constraints:
                    **row.constraints,
                conda:
                    environment
                threads: needs.threads if command == "power" else 1
                resources:
                    **needs.resources,
                params:
                    **params_of(row),
                script:
                    "../scripts/step.py"
