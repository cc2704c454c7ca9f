"""Prints the number of ranks that scripts/run should start."""

import os

from parbdg.parallel.launch import current_launch
from parbdg.parallel.resources import usable_cores

if current_launch().size != 1:
    print(1)  # `mpirun scripts/run`: this copy is a rank already.
elif chosen := os.environ.get("PARBDG_RANKS"):
    print(chosen)
elif (tasks := int(os.environ.get("SLURM_NTASKS") or 1)) > 1:
    print(tasks)
else:
    print(usable_cores())
