"""The result that users get: the stored data, its tables and pictures, and its evolution."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parbdg.arrays import Array
from parbdg.case.overrides import Overrides
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.parallel.watching import team_of, warn, watching
from parbdg.storage.columns import as_arrays, as_html, mode_columns
from parbdg.storage.reader import PARTIAL, RESULT
from parbdg.storage.result import PARITY_LETTERS, ResultData
from parbdg.storage.result_file import Stored
from parbdg.storage.result_text import result_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from parbdg.dynamics.evolution import Evolution

# The defaults of an evolution.
FRAMES, TOLERANCE = 100, 1e-8


class Result(ResultData):
    """The stationary state and the modes of a case.

    After a run on several ranks, each rank sees its own `box` of every field, and all ranks
    must ask for a field together.
    """

    def __repr__(self) -> str:
        words = [self.ground.phase]
        if self.ground.stability != "minimum":
            words.append(self.ground.stability)
        words.append("grid " + " x ".join(str(len(axis)) for axis in self.axes))
        words.append(f"{len(self.omega)} {'selected modes' if self.selection else 'modes'}")
        if self.partial:
            words.append("partial")
        if self.warnings:
            words.append(f"{len(self.warnings)} warning(s)")
        return f"<parbdg.Result: {', '.join(words)}>"

    def __str__(self) -> str:
        """The table of `parbdg show`, with the warnings below it."""
        return "\n".join([result_text(self), *(f"warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        notes = [repr(self)[1:-1], repr(self.ground)[1:-1], self.selection, *self.warnings]
        columns = mode_columns(self, brief=True)
        if any("n" in letters for letters in columns["parity"]):
            notes.append(f"parity: {PARITY_LETTERS}")
        return as_html(notes, columns)

    def table(self) -> dict[str, Array]:
        """A row for each mode, as columns of equal length."""
        return as_arrays(mode_columns(self))

    def plot(self, kind: str = "spectrum", **options: Any) -> "Figure":
        """A picture, with the options of `parbdg plot`, and `ax` to draw into."""
        from parbdg.plots import plot  # Most runs draw nothing, and start sooner without it.

        return plot(self, kind, **options)

    def shared_by(self, team: Team) -> "Result":
        """A loaded result, of whose fields each rank reads only its own box."""
        if not isinstance(self._source, Stored):
            raise InputError("comm is for a loaded result; a solved one stays on its own ranks")
        return Result(self.case, self._source.shared_by(team))

    def sample(
        self,
        temperature: float | None = None,
        atoms: float | None = None,
        seed: int = 0,
        *,
        temperature_nk: float | None = None,
    ) -> Array:
        """The state with Wigner noise in its stored modes, as `evolve` starts from it.

        Its shape is (C, *grid). Without a temperature, the noise is the vacuum's.
        """
        from parbdg.dynamics.settings import noise_of
        from parbdg.dynamics.start import disturbed_state, noise_warnings

        if temperature is None and temperature_nk is None:
            temperature = 0.0
        noise = noise_of(self.case, temperature, temperature_nk, atoms, seed)
        psi = disturbed_state(self, {}, noise)
        warn(self.team, noise_warnings(self, noise))
        return psi

    def evolve(
        self,
        time: float | None = None,
        frames: int = FRAMES,
        excite: Mapping[int, complex] | None = None,
        temperature: float | None = None,
        atoms: float | None = None,
        seed: int = 0,
        overrides: Overrides = (),
        tolerance: float = TOLERANCE,
        *,
        time_ms: float | None = None,
        temperature_nk: float | None = None,
        comm: Any = None,
        progress: bool | None = None,
    ) -> "Evolution":
        """Integrate the Gross-Pitaevskii equation from this state, and keep `frames` + 1 frames.

        `excite` maps mode numbers to epsilon, and `temperature` adds noise as `sample` does.
        `overrides` changes keys at t = 0, perhaps to formulas of t. `tolerance` bounds the error
        of each step. The call is collective over the ranks that solved the result; a loaded one
        runs in one process, or on an mpi4py `comm`.
        """
        from parbdg.dynamics.runs import EvolutionRun
        from parbdg.dynamics.settings import duration, noise_of, settings_of

        result = self if comm is None or comm == self.team.comm else self.shared_by(team_of(comm))
        with result.team.together():
            settings = settings_of(
                self.case,
                time=duration(self.case, time, time_ms),
                frames=frames,
                excite=excite,
                noise=noise_of(self.case, temperature, temperature_nk, atoms, seed),
                overrides=overrides,
                tolerance=tolerance,
            )
        with watching(result.team, progress) as monitor:
            evolution = EvolutionRun(result, settings, monitor).in_scratch()
        warn(result.team, evolution.warnings)
        return evolution


def load(path: str | os.PathLike[str], partial: bool = False) -> Result:
    """Read a result file. Fields are read only when they are asked for.

    With `partial`, the file may hold the converged modes of a run that failed. Modes may be
    missing between them.
    """
    kinds = (RESULT, PARTIAL) if partial else (RESULT,)
    stored = Stored(Path(path), *kinds)
    try:
        result = Result(stored.case, stored)
        result.modes  # noqa: B018  (a damaged table should fail here, not in the caller)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged or incomplete: {error}") from None
    return result
