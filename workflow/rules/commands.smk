# The commands, from `massmap bin` to `infer`: a rule for each row of lib/massmap/survey/jobs.py.
# `snakemake --list-rules` names them.


def output_of(pattern, is_guarded):
    """Snakemake empties a folder before its job runs again, unless it is marked for update."""
    if not pattern.endswith("/"):
        return update(pattern) if is_guarded else pattern
    return update(directory(pattern[:-1])) if is_guarded else directory(pattern[:-1])


def outputs_of(row):
    first, *others = (output_of(pattern, row.job.is_guarded) for pattern in row.outputs)
    if row.job.caption:
        caption = "../report/table.rst" if first.endswith(".csv") else "../report/figure.rst"
        labels = {"figure": row.job.log.removesuffix("_products")}
        first = report(first, caption=caption, category=f"{{{row.survey}}}", labels=labels)
    return [first, *others]


def priority_of(row, needs):
    """Short jobs that others wait for go first, and then the longest solves."""
    if row.job.goes_first:
        return FIRST
    return needs.priority if needs is size.solving else 0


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
                priority: priority_of(row, needs)
                conda:
                    environment
                threads: needs.threads if command == "power" or needs is size.solving else 1
                resources:
                    **needs.resources,
                params:
                    **params_of(row),
                script:
                    "../scripts/step.py"
