"""The cases and the printed errors of the paper's four accuracy tables."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import parbdg

PHASES = ("ferro", "antiferro")


@dataclass(frozen=True)
class PaperTable:
    gamma: list[float]
    modes: int
    printed: dict[str, dict[str, list[float]]]
    """By phase, then by error. Entry `level` belongs to the mesh size 1 / 2^level."""

    @property
    def levels(self) -> int:
        return len(self.printed[PHASES[0]]["e_omega_x"])

    def example(self, phase: str) -> str:
        return f"{phase}-{len(self.gamma)}d"

    def settings(self, phase: str, level: int) -> list[str]:
        widths = parbdg.read_case(self.example(phase)).grid.half_width
        assert widths
        points = [round(2 * width) << level for width in widths]
        return [f"trap.gamma={self.gamma}", f"grid.points={points}", f"solver.modes={self.modes}"]


def mesh_text(level: int) -> str:
    return f"1/{2**level}" if level else "1"


_FILE = Path(__file__).with_name("errors.toml")
TABLES = {name: PaperTable(**table) for name, table in tomllib.loads(_FILE.read_text()).items()}
