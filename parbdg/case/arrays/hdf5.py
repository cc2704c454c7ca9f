"""Reading an HDF5 file that the user may have open too."""

from pathlib import Path
from typing import Any

# Without a lock, another process may hold the file. But if this process holds it, HDF5 insists
# on the flags of that first opening, and does not say which they are.
_FLAGS: list[dict[str, Any]] = [
    {"locking": locking, "swmr": swmr}
    for swmr in (False, True)
    for locking in (False, None, True, "best-effort")
]


def open_to_read(path: Path) -> Any:
    import h5py

    for flags in _FLAGS[:-1]:
        try:
            return h5py.File(path, "r", **flags)
        except OSError as error:
            if not any(text in str(error) for text in ("flag values don't", "flag not the same")):
                raise
    return h5py.File(path, "r", **_FLAGS[-1])
