#!/bin/sh
# Tell Snakemake how a PBS job stands: success, failed or running.
# A job that the server has forgotten has failed; a server that does not answer is asked again.
{ qstat -x -f "$1" || qstat -f "$1"; } 2>&1 | awk '
    $1 == "job_state" { known = 1; finished = $3 ~ /^[FCX]$/ }
    tolower($1) == "exit_status" { code = $3 }
    tolower($0) ~ /cannot connect|connection (refused|timed out)|communication fail/ { away = 1 }
    END { print (known ? !finished : away) ? "running" : code == "0" ? "success" : "failed" }'
