#!/bin/bash
# Usage: jobs/submit long-run CASE [RUN OPTIONS]
# A solve longer than the time limit: it checkpoints and requeues itself until it is done.
#SBATCH --job-name=parbdg-long-run
#SBATCH --nodes=1
#SBATCH --time=12:00:00
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
set -eo pipefail
# shellcheck source=jobs/common.sh
source "${PARBDG_JOBS:?submit this file with jobs/submit}/common.sh"

STOPPED_WITH_CHECKPOINT=75
status=0
solve "$@" || status=$?
# scancel leaves a checkpoint too, but a cancelled job must stay so.
if ((status == STOPPED_WITH_CHECKPOINT)) && [[ $(job_field %T) == RUNNING ]]; then
    if ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
        echo "parbdg: requeueing job $(this_job)" >&2
        scontrol requeue "$(this_job)"
    else
        echo "parbdg: not done after $most_restarts restarts; submit the job again to go on" >&2
    fi
fi
exit "$status"
