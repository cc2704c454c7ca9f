# shellcheck shell=bash
# What the templates share. The settings are in site.sh.

checkout=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd -P)
# shellcheck source=jobs/site.sh
source "$checkout/jobs/site.sh"

fail() {
    printf 'parbdg: error: %s\n' "$*" >&2
    exit 2
}

start_job() {
    load_modules
    [[ -x $python ]] || fail "$python is missing: run scripts/run doctor once, or edit jobs/site.sh"
    export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
    # Under --export=NONE, srun would hand the ranks none of this, nor the modules.
    export SLURM_EXPORT_ENV=ALL
    # From SLURM 22.05 on, srun does not always inherit this from the job.
    if [[ -n ${SLURM_CPUS_PER_TASK-} ]]; then export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK; fi
}

# The SLURM_JOB_ID of an array's last task names the whole array.
this_job() {
    if [[ -n ${SLURM_ARRAY_JOB_ID-} ]]; then
        echo "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    else
        echo "$SLURM_JOB_ID"
    fi
}

job_field() { squeue --noheader --jobs="$(this_job)" --format="$1" | head -n 1; }

# Prints the job's remaining seconds less the margin; fails if it has no time limit.
seconds_to_use() {
    local left
    [[ $(job_field %L) =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]] || return 1
    local days=${BASH_REMATCH[2]:-0} hours=${BASH_REMATCH[4]:-0}
    left=$((((10#$days * 24 + 10#$hours) * 60 + 10#${BASH_REMATCH[5]}) * 60 + 10#${BASH_REMATCH[6]}))
    echo $((left > 2 * checkpoint_margin ? left - checkpoint_margin : left / 2 + 1))
}

# solve CASE [OPTIONS]: `parbdg run` on all tasks, from the checkpoint if there is one.
solve() {
    local seconds options=(--resume)
    start_job
    if seconds=$(seconds_to_use); then options+=(--walltime "${seconds}s"); fi
    # Killing on a bad exit would turn status 75 into 137; --wait ends the survivors of a dead rank.
    srun --kill-on-bad-exit=0 --wait=15 "${srun_options[@]}" \
        "$python" -P -m parbdg run "${options[@]}" "$@"
}

# The lines of a list of values, without comments, blank lines, a byte-order mark or CRs.
values_in() {
    LC_ALL=C sed -e $'1s/^\xef\xbb\xbf//' -e $'s/\r$//' -e '/^[[:space:]]*#/d' -e '/^[[:space:]]*$/d' <"$1"
}

# scaling_study strong|weak DIRECTORY [OPTIONS]: on 1, 2, 4, ... ranks, up to all tasks of the job.
scaling_study() {
    local count ranks=() output=$2 launcher
    local tasks=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * SLURM_NTASKS_PER_NODE))}
    start_job
    for ((count = 1; count < tasks; count *= 2)); do ranks+=("$count"); done
    [[ $output == /* ]] || output=$PWD/$output
    # Pack fills one node before the next, so that the small runs stay off the network.
    launcher=$(printf '%q ' srun "${srun_options[@]}")"--distribution=block,Pack -n {ranks}"
    cd -- "$checkout" || exit
    "$python" -m benchmarks.scaling "$1" --ranks "${ranks[@]}" "$tasks" \
        --launcher "$launcher" --output "$output" "${@:3}"
}
