executor: cluster-generic

# Your account and queue go here. Left empty, the cluster's defaults apply.
default-resources:
  - qsub_options=""  # such as "-A my-project -q my-queue"

cluster-generic-submit-cmd: >-
  qsub -V -j oe -N massmap {resources.qsub_options}
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime={resources.runtime}:00
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: qdel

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
