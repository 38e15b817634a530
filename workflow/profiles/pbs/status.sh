#!/bin/sh
# Tell Snakemake how a PBS job stands: success, failed or running.
# Without job_history_enable the server forgets a job as it ends. That counts as a success, and
# Snakemake then fails the job if its outputs are missing. A server that does not answer is asked
# again.
{ qstat -x -f "$1" || qstat -f "$1"; } 2>&1 | awk '
    $1 == "job_state" { known = 1; finished = $3 ~ /^[FCX]$/ }
    tolower($1) == "exit_status" { code = $3 }
    tolower($0) ~ /unknown job id|job has finished/ { forgotten = 1 }
    tolower($0) ~ /cannot connect|connection (refused|timed out)|communication fail/ { away = 1 }
    END {
        if (known ? !finished : away && !forgotten) print "running"
        else print (known ? code == "0" : forgotten) ? "success" : "failed"
    }'
