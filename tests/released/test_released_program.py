"""What worked with a release keeps working."""

import sys
from pathlib import Path

from processes import run


def test_program_written_against_the_first_release(tmp_path):
    done = run([sys.executable, Path(__file__).with_name("program.py")], tmp_path, timeout=300)
    assert done.returncode == 0, done.stderr
