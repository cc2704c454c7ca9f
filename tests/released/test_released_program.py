"""What worked with a release keeps working."""

import sys
from pathlib import Path

import pytest
from processes import run


@pytest.mark.parametrize("release", ["2f1eed6", "2bfe180"])
def test_program_written_against_a_release(release, tmp_path):
    program = Path(__file__).with_name(f"program_{release}.py")
    done = run([sys.executable, program], tmp_path, timeout=300)
    assert done.returncode == 0, done.stderr
