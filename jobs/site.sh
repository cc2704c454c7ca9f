# shellcheck shell=bash disable=SC2034,SC2154
# Everything that depends on the cluster. jobs/submit and every template read this file.

# Given to sbatch for every job, as in (--partition=compute --account=abc123 --ntasks-per-node=128).
# Use one task per physical core.
sbatch_options=(--ntasks-per-node=16)

# Runs at the start of each job. Load the modules that were loaded when scripts/run built .venv.
# If jobs do not inherit your environment, `module` may need `source /etc/profile` first.
load_modules() {
    : # module load gcc openmpi fftw hdf5-parallel python
}

# The Python that has parbdg[mpi].
python=$checkout/.venv/bin/python

# Given to srun. `srun --mpi=list` shows the types: pmix for Open MPI, pmi2 for MPICH and Intel MPI.
srun_options=(--mpi=pmix)

# A run stops with a checkpoint this many seconds before the job's time is up.
checkpoint_margin=60

# long-run gives up after this many restarts.
most_restarts=50
