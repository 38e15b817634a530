#!/bin/sh
# Tell Snakemake how a PBS job stands: success, failed or running.
qstat -x -f "$1" | awk '
    $1 == "job_state" { finished = $3 == "F" }
    $1 == "Exit_status" { code = $3 }
    END { print !finished ? "running" : code == "0" ? "success" : "failed" }'
