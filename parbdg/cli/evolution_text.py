"""An evolution as text."""

from parbdg.storage.evolution import EvolutionData
from parbdg.storage.result_text import aligned

# The printed table has the first frame, and about so many more.
_ROWS_SHOWN = 10


def evolution_text(evolution: EvolutionData) -> str:
    """Some of its frames, in laboratory units if it has them."""
    columns = evolution.columns()
    if len(evolution.component_names) == 1:
        del columns["population_1"]
    in_lab = {
        name.rpartition("_")[0]: name for name in columns if name.endswith(("_ms", "_hz", "_um"))
    }
    names = [in_lab.get(name, name) for name in columns if name not in in_lab.values()]
    last = len(evolution.times) - 1
    frames = sorted({round(last * row / _ROWS_SHOWN) for row in range(_ROWS_SHOWN + 1)})
    rows = [[str(n), *(f"{columns[name][n]:z.7f}" for name in names)] for n in frames]
    table = aligned([["frame", *names], *rows])
    return f"{table}\n\n{evolution.steps} steps; {evolution.drift_text}"
