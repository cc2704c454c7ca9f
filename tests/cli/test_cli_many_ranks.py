"""More ranks than the tests under MPI have."""

import json
import sys

import pytest
from processes import mpirun, run
from runs import assert_same_file

CUBE = ("antiferro-3d", "--set=grid.points=10", "--set=grid.half_width=5", "--set=solver.modes=5")
SQUARE = ("scalar-2d", "--set=grid.points=8", "--set=grid.half_width=5", "--set=solver.modes=5")
# By the number of ranks: a case, its layout, and what the run says of that.
RUNS = {
    6: [
        (CUBE, [], " 3 group(s)"),
        (SQUARE, ["--set=parallel.groups=1", "--set=parallel.process_grid=6"], "5 x 1"),
    ],
    8: [(CUBE, ["--set=parallel.groups=5"], " 5 group(s)"), (SQUARE, [], " 3 group(s)")],
}
# To start so many ranks takes longer than their solves, so one job runs several commands.
COMMANDS = """
import json, sys
from parbdg.cli.main import main
sys.exit(max(main(words) for words in json.loads(sys.argv[1])))
"""


@pytest.mark.parametrize("ranks", RUNS)
def test_output_is_that_of_one_process(command, tmp_path, ranks):
    commands = [
        ["run", *case, *layout, "-o", f"many-{case[0]}.h5"] for case, layout, _ in RUNS[ranks]
    ]
    job = [*mpirun(ranks), sys.executable, "-c", COMMANDS, json.dumps(commands)]
    done = run(job, tmp_path, timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("ground state") == len(commands)
    # The square is too small for 8 ranks, unless a layout is asked for.
    assert ("can use 4 of the 8 ranks" in done.stderr) == (ranks == 8)
    layouts = [line for line in done.stderr.splitlines() if "group(s)" in line]
    for (case, _, said), layout in zip(RUNS[ranks], layouts, strict=True):
        assert said in layout
        command("run", *case, "-o", f"one-{case[0]}.h5")
        assert_same_file(f"many-{case[0]}.h5", f"one-{case[0]}.h5")
