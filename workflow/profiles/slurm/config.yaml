executor: slurm

# Your account and partition go here. Left out, the cluster's defaults apply.
# default-resources:
#   slurm_account: my-project
#   slurm_partition: my-partition

# Short jobs share a submission. Downloads and the simulated data sets stay on the login node.
groups:
  - case=prepare
  - noise=prepare
  - errors=summarise
  - claims=summarise
  - figure=summarise
  - error_figure=summarise
  - survey_products=summarise
  - cosmos_clusters=summarise
  - overlay=summarise
group-components:
  - prepare=4
  - summarise=8

jobs: 100
cores: 8  # the most that one submission asks for
local-cores: 2
retries: 2  # each doubles the memory and the time
latency-wait: 60
rerun-incomplete: true
keep-going: true
