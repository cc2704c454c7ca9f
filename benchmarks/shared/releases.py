"""An earlier release of the package, from git."""

import compileall
import subprocess
import tarfile
from io import BytesIO
from pathlib import Path

from benchmarks.shared.children import CHECKOUT
from parbdg.errors import InputError

RELEASE = "2bfe180"


def unpack(commit: str, folder: Path) -> Path:
    command = ["git", "-C", str(CHECKOUT), "archive", commit, "parbdg"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise InputError(f"git has no commit {commit} here to compare with") from None
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        for member in files:
            if content := files.extractfile(member):
                (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / member.name).write_bytes(content.read())
    # Or its first run would pay for this.
    compileall.compile_dir(folder, quiet=1)
    return folder
