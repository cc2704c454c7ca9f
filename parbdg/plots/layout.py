"""Fit a figure's text to its size, by measuring it: wrap long lines, and thin out the ticks.

Matplotlib's layout makes room across a label, but not along it. Lengths are in pixels.
"""

import re
import warnings
from collections import defaultdict
from itertools import combinations
from typing import Any

# A formula or a short remark in brackets stays on one line, and so does an equation.
_WORD = re.compile(r"(?:\$[^$]*\$|\([^()]{1,14}\)| = |\S)+")
# Wrapping changes the panels' sizes, and so the room for the next round.
_ROUNDS = 3
# One tick gives no scale.
_FEWEST_TICKS = 2
# With 3 and 4 among the steps, a short axis can have ticks at just -4, 0 and 4.
_STEPS = (1, 2, 3, 4, 5, 10)
# Of the figure's width: a title or note keeps clear of the edges.
_LINE_SHARE = 0.97
# A legend beside a panel may take this share, and leave the panel about half.
_LEGEND_SHARE = 0.25
# In font sizes: closer tick labels read as one number, and a smaller panel shows nothing.
_TICK_GAP, _SHORTEST_SIDE, _SHORTEST_LONG_SIDE = 0.4, 1.5, 4.5
# In font sizes: a label may be so much longer than its axis. An upright one has the
# room beside the title and the ticks.
_OVERHANG = {"x": 0.0, "y": 2.5}
# The box of a text is a little larger than its ink. In font sizes.
_BLANK_RIM = 0.05
# A slanted text leaves two corners of its box empty, and fills about this share of its sides.
_SLANTED_CORE = 0.4


def _font_pixels(text: Any) -> float:
    return float(text.get_fontsize() * text.figure.dpi / 72)


def _length(text: Any) -> float:
    box = text.get_window_extent()
    return float(box.height if text.get_rotation() % 180 else box.width)


def _wrap(text: Any, room: float) -> None:
    if not text.get_text() or _length(text) <= room:
        return
    lines = []
    for paragraph in text.get_text().splitlines():
        line = ""
        for word in _WORD.findall(paragraph):
            text.set_text(f"{line} {word}".strip())
            if line and _length(text) > room:
                lines.append(line)
                line = word
            else:
                line = text.get_text()
        lines.append(line)
    text.set_text("\n".join(lines))


def wrap_captions(figure: Any) -> None:
    """The title and the notes."""
    for text in figure.texts:
        _wrap(text, _LINE_SHARE * figure.bbox.width)


def _all_axes(figure: Any) -> list[Any]:
    return [each for axes in figure.axes for each in (axes, *axes.child_axes)]


def _tick_labels(axis: Any) -> list[Any]:
    """Those that are drawn."""
    if not axis.get_visible():
        return []
    low, high = sorted(axis.get_view_interval())
    places = axis.get_majorticklocs()
    if axis.axes.name != "3d":
        # This brings their texts up to date, but would move a box's labels from where they are.
        axis.get_majorticklabels()
    ticks = zip(axis.get_major_ticks(len(places)), places, strict=True)
    labels = [t for tick, x in ticks if low <= x <= high for t in (tick.label1, tick.label2)]
    return [label for label in labels if label.get_visible() and label.get_text()]


def _is_crowded(labels: list[Any]) -> bool:
    boxes = [t.get_window_extent().padded(_TICK_GAP * _font_pixels(t) / 2) for t in labels]
    return any(a.overlaps(b) for a, b in combinations(boxes, 2))


def _thin_ticks(axis: Any, alike: list[Any]) -> None:
    """The axes that are `alike` get the same ticks. Names are not left out, but set upright."""
    locator = axis.get_major_locator()
    labels = _tick_labels(axis)
    if not hasattr(locator, "default_params"):
        if axis.axis_name == "x" and _is_crowded(labels):
            axis.set_tick_params(labelrotation=90)
        return
    for bins in range(len(labels), _FEWEST_TICKS - 1, -1):
        if not _is_crowded(_tick_labels(axis)):
            return
        for each in alike:
            each.get_major_locator().set_params(nbins=bins, steps=_STEPS, min_n_ticks=_FEWEST_TICKS)


def _groups(panels: list[Any], name: str) -> list[list[Any]]:
    """The panels that repeat a label of the axis `name` along one row or column."""
    groups = defaultdict(list)
    for axes in panels:
        if label := getattr(axes, f"{name}axis").label.get_text():
            cell = axes.get_subplotspec()
            line = id(axes) if cell is None else cell.rowspan if name == "x" else cell.colspan
            groups[label, line].append(axes)
    return list(groups.values())


def _fit_label(group: list[Any], name: str) -> None:
    """A label that is too long for each panel is written once, across all of them."""
    labels = [getattr(axes, f"{name}axis").label for axes in group]
    spans = [getattr(axes.bbox, f"interval{name}") for axes in group]
    middle = (len(group) - 1) // 2
    kept, (start, end) = labels[middle], spans[middle]
    if all(label.get_text() for label in labels) and _length(kept) <= end - start:
        return
    for label in labels:
        if label is not kept:
            label.set_text("")
    low, high = min(span[0] for span in spans), max(span[1] for span in spans)
    # Beyond its own panel, the label would push the next one away.
    centre = min(max((low + high) / 2, start), end)
    kept.set(**{name: (centre - start) / (end - start)})
    _wrap(kept, high - low + _OVERHANG[name] * _font_pixels(kept))


def _shorten_box_labels(axes: Any) -> None:
    """The layout makes no room for them. All three have one unit, which x alone then names."""
    for axis in (axes.yaxis, axes.zaxis):
        axis.label.set_text(axis.label.get_text().partition(" (")[0])


def _lift_legend(figure: Any, panels: list[Any]) -> None:
    """A lone wide legend would squeeze its panel. It goes on top, if no title is there."""
    owners = [axes for axes in panels if axes.get_legend()]
    if len(owners) != 1 or figure.get_suptitle():
        return
    legend = owners[0].get_legend()
    box = legend.get_window_extent()
    if box.x0 >= owners[0].bbox.x1 and box.width > _LEGEND_SHARE * figure.bbox.width:
        size = legend.get_texts()[0].get_fontsize()
        legend.remove()
        style = {"ncols": 2, "frameon": False, "fontsize": size, "columnspacing": 1}
        figure.legend(*owners[0].get_legend_handles_labels(), loc="outside upper center", **style)


def _arrange(figure: Any) -> None:
    with warnings.catch_warnings():
        # That shows in the boxes, which are measured afterwards.
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        if any(axes.name == "3d" for axes in figure.axes):
            # Only a drawing places the labels of a box. Its surfaces would make that slow.
            surfaces = [each for axes in figure.axes for each in axes.collections]
            for surface in surfaces:
                surface.set_visible(False)
            figure.draw_without_rendering()
            for surface in surfaces:
                surface.set_visible(True)
        else:
            figure.get_layout_engine().execute(figure)
            figure.get_tightbbox()  # Moves the labels to their panels.


def collisions(figure: Any) -> list[str]:
    """The texts of an arranged figure that overlap another, or leave the figure."""
    texts = list(figure.texts)
    legends = list(figure.legends)
    for axes in _all_axes(figure):
        texts += [axes.title, *axes.texts]
        for axis in filter(None, (getattr(axes, f"{name}axis", None) for name in "xyz")):
            if axis.get_visible():
                texts += [axis.label, axis.offsetText, *_tick_labels(axis)]
        legends += filter(None, [axes.get_legend()])
    boxes = [("legend", legend.get_window_extent()) for legend in legends]
    cores = list(boxes)
    for text in texts:
        if text.get_visible() and text.get_text():
            box = text.get_window_extent().padded(-_BLANK_RIM * _font_pixels(text))
            share = _SLANTED_CORE if text.get_rotation() % 90 else 1
            boxes.append((text.get_text(), box))
            cores.append((text.get_text(), box.expanded(share, share)))
    found = [name for name, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    return found + [f"{m} | {n}" for (m, a), (n, b) in combinations(cores, 2) if a.overlaps(b)]


def _has_room(axes: Any) -> bool:
    short, long = sorted(axes.bbox.size / _font_pixels(axes.xaxis.label))
    return bool(short >= _SHORTEST_SIDE and long >= _SHORTEST_LONG_SIDE)


def fit(figure: Any, panels: list[Any]) -> bool:
    """Whether all text could be made to fit. The layout is then final."""
    flat = [axes for axes in _all_axes(figure) if axes.name != "3d"]
    groups = [(group, name) for name in "xy" for group in _groups(flat, name)]
    scales = defaultdict(list)
    for axis in (axis for axes in flat for axis in (axes.xaxis, axes.yaxis)):
        scales[axis.axis_name, type(axis.get_major_locator()), *axis.get_view_interval()].append(
            axis
        )
    _lift_legend(figure, panels)
    for axes in panels:
        if axes.name == "3d":
            _shorten_box_labels(axes)
    _arrange(figure)
    for _ in range(_ROUNDS):
        for group, name in groups:
            _fit_label(group, name)
        for axes in panels:
            for text in (axes.title, *axes.texts):
                _wrap(text, axes.bbox.width)
        for alike in scales.values():
            for axis in alike:
                _thin_ticks(axis, alike)
        _arrange(figure)
        is_clear = not collisions(figure)
        has_room = all(map(_has_room, panels))
        if is_clear or not has_room:
            break
    # Another pass of matplotlib's layout would move what was just measured.
    figure.set_layout_engine("none")
    return is_clear and has_room
