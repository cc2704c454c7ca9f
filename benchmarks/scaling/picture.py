"""The picture of a scaling study. Predictions have open markers and hatched bars."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.shared.children import Record


def _draw_ratio(axes: Any, runs: list[Record], key: str, ideal: list[float]) -> None:
    ranks = [run["ranks"] for run in runs]
    axes.plot(ranks, ideal, "--", color="grey", label="ideal")
    styles = {"measured": {"linestyle": "-"}, "predicted": {"linestyle": ":", "fillstyle": "none"}}
    for label, style in styles.items():
        if own := [run for run in runs if run["is_prediction"] == (label == "predicted")]:
            places = [[run[name] for run in own] for name in ("ranks", key)]
            axes.plot(*places, marker="o", color="C0", label=label, **style)
    axes.set_xscale("log", base=2)
    axes.set_xticks(ranks, map(str, ranks))
    axes.set(xlabel="ranks", ylabel=key.replace("_", "-"))
    axes.legend()


def _draw_parts(axes: Any, runs: list[Record]) -> None:
    names = [str(run["ranks"]) for run in runs]
    is_predicted = {part: run["is_prediction"] for run in runs for part in run["parts"]}
    bottom = np.zeros(len(runs))
    for part, predicted in is_predicted.items():
        heights = [run["parts"].get(part, 0.0) for run in runs]
        label = f"{part}, predicted" if predicted else part
        axes.bar(names, heights, bottom=bottom, label=label, hatch="//" if predicted else None)
        bottom += heights
    axes.set(xlabel="ranks", ylabel="seconds, mean over ranks", ylim=(0, 1.05 * bottom.max()))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)


def draw_study(runs: list[Record], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    canvas = Figure(figsize=(12, 3.8), layout="constrained")
    canvas.suptitle(title)
    speed, efficiency, parts = canvas.subplots(1, 3)
    _draw_ratio(speed, runs, "speed_up", [run["ranks"] / runs[0]["ranks"] for run in runs])
    speed.set_yscale("log", base=2)
    speed.yaxis.set_major_formatter("{x:g}")
    _draw_ratio(efficiency, runs, "efficiency", [1.0] * len(runs))
    efficiency.set_ylim(0, 1.1 * efficiency.get_ylim()[1])
    _draw_parts(parts, runs)
    canvas.savefig(path, dpi=130)
