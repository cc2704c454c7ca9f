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
_BESIDE_SHARE = 0.25
# Of a panel's part of the width: the rest goes to its labels, so a wider legend above it overhangs.
_ABOVE_SHARE = 0.7
# In font sizes: closer tick labels read as one number, and a smaller panel shows nothing.
_TICK_GAP, _SHORTEST_SIDE, _SHORTEST_LONG_SIDE = 0.4, 1.5, 4.5
# In font sizes: a label may be so much longer than its axis. An upright one has the
# room beside the title and the ticks.
_OVERHANG = {"x": 0.0, "y": 2.5}
# In font sizes: a box fills only the middle of its panel, so that needs a longer side.
_SMALLEST_BOX = 9.0
# In font sizes: how far the slanted label of a box hangs below it.
_BELOW_A_BOX = 2.5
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


def wrapped_to_letters(text: str, letters: int) -> list[str]:
    """Lines of about so many letters, for a figure whose layout is not yet known."""
    lines: list[str] = []
    for paragraph in text.splitlines():
        first, *others = _WORD.findall(paragraph) or [""]
        lines.append(first)
        for word in others:
            if len(lines[-1]) + len(word) < letters:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
    return lines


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


def _line_of(axes: Any, name: str) -> object:
    """Its row for the axis x, and its column for y. An inset or a colour bar stands alone."""
    if (cell := axes.get_subplotspec()) is None:
        return axes
    return cell.rowspan if name == "x" else cell.colspan


def _groups(panels: list[Any], name: str) -> list[list[Any]]:
    """The panels that repeat a label of the axis `name` along one row or column."""
    groups = defaultdict(list)
    for axes in panels:
        if label := getattr(axes, f"{name}axis").label.get_text():
            groups[label, _line_of(axes, name)].append(axes)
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


def _labels_run_together(row: list[Any]) -> bool:
    return _is_crowded([axes.xaxis.label for axes in row if axes.get_xlabel()])


def _label_one_box(boxes: list[Any]) -> None:
    """The layout makes no room for a box's labels, and all boxes have the same ones.

    The last box keeps them. Its three axes have one unit, which x alone names.
    """
    *others, last = boxes
    for axes in others:
        axes.set(xlabel="", ylabel="", zlabel="", xticklabels=[], yticklabels=[], zticklabels=[])
    for axis in (last.yaxis, last.zaxis):
        axis.label.set_text(axis.label.get_text().partition(" (")[0])
    engine = last.figure.get_layout_engine()
    left, _, width, _ = engine.get()["rect"]
    below = _BELOW_A_BOX * _font_pixels(last.xaxis.label) / last.figure.bbox.height
    engine.set(rect=(left, below, width, 1 - below))


def _thin_box_ticks(axes: Any) -> None:
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        if _is_crowded(_tick_labels(axis)):
            places = axis.get_majorticklocs()
            axis.set_ticks([places[0], places[-1]])


def _drop_repeated_titles(panels: list[Any]) -> None:
    """In a table of panels, a line of a title holds for the rest of its row or column."""
    cells = [axes.get_subplotspec() for axes in panels]
    if min(cells[0].get_gridspec().get_geometry()) == 1:
        return
    in_column: dict[range, set[str]] = defaultdict(set)
    in_row: dict[range, set[str]] = defaultdict(set)
    for axes, cell in zip(panels, cells, strict=True):
        lines = axes.get_title().splitlines()
        known = in_column[cell.colspan] | in_row[cell.rowspan]
        axes.title.set_text("\n".join(line for line in lines if line not in known))
        in_column[cell.colspan].update(lines)
        in_row[cell.rowspan].update(lines)


def _squeezes_panel(axes: Any, panels: list[Any]) -> bool:
    """Whether its legend does."""
    box = axes.get_legend().get_window_extent()
    width = axes.figure.bbox.width
    if box.y0 >= axes.bbox.y1:
        return bool(box.width > _ABOVE_SHARE * width / len(panels))
    is_lone = not any(other.get_legend() for other in panels if other is not axes)
    return bool(is_lone and box.x0 >= axes.bbox.x1 and box.width > _BESIDE_SHARE * width)


def _lift_legend(figure: Any, panels: list[Any]) -> None:
    """A wide legend goes on top of the figure, if no title is there."""
    owners = [axes for axes in panels if axes.get_legend() and _squeezes_panel(axes, panels)]
    if len(owners) != 1 or figure.get_suptitle():
        return
    legend = owners[0].get_legend()
    legend.remove()
    texts = legend.get_texts()
    entries = legend.legend_handles, [text.get_text() for text in texts]
    style = {"frameon": False, "fontsize": texts[0].get_fontsize(), "columnspacing": 1}
    lifted = figure.legend(*entries, loc="outside upper center", ncols=2, **style)
    if lifted.get_window_extent().width > _LINE_SHARE * figure.bbox.width:
        lifted.remove()
        figure.legend(*entries, loc="outside upper center", **style)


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


def _is_inside(box: Any, frame: Any) -> bool:
    return all(frame.contains(x, y) for x, y in box.corners())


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
    outside = [name for name, box in boxes if not _is_inside(box, figure.bbox)]
    return outside + [f"{m} | {n}" for (m, a), (n, b) in combinations(cores, 2) if a.overlaps(b)]


def _hides_dots(box: Any, axes: Any) -> bool:
    dots = [each for each in axes.collections if each.get_offset_transform() == axes.transData]
    return any(box.count_contains(axes.transData.transform(each.get_offsets())) for each in dots)


def _has_room(axes: Any) -> bool:
    if legend := axes.get_legend():
        box = legend.get_window_extent()
        overhangs = box.fully_overlaps(axes.bbox) and not _is_inside(box, axes.bbox)
        if overhangs or _hides_dots(box, axes):
            return False
    short, long = sorted(axes.bbox.size / _font_pixels(axes.xaxis.label))
    if axes.name == "3d":
        return bool(short >= _SMALLEST_BOX)
    return bool(short >= _SHORTEST_SIDE and long >= _SHORTEST_LONG_SIDE)


def fit(figure: Any, panels: list[Any]) -> bool:
    """Whether all text could be made to fit. The layout is then final."""
    flat = [axes for axes in _all_axes(figure) if axes.name != "3d"]
    groups = [(group, name) for name in "xy" for group in _groups(flat, name)]
    scales = defaultdict(list)
    for axis in (axis for axes in flat for axis in (axes.xaxis, axes.yaxis)):
        scale = axis.axis_name, type(axis.get_major_locator()), *axis.get_view_interval()
        scales[scale].append(axis)
        # Ticks are counted anew at each drawing, by the style of that moment unless this is set.
        axis.set_tick_params(labelsize=axis.get_major_ticks(1)[0].label1.get_fontsize())
    _lift_legend(figure, panels)
    _drop_repeated_titles(panels)
    if boxes := [axes for axes in panels if axes.name == "3d"]:
        _label_one_box(boxes)
    _arrange(figure)
    for _ in range(_ROUNDS):
        for group, name in groups:
            _fit_label(group, name)
        for axes in panels:
            for text in (axes.title, *axes.texts):
                _wrap(text, axes.bbox.width)
        if boxes:
            _thin_box_ticks(boxes[-1])
        for alike in scales.values():
            for axis in alike:
                _thin_ticks(axis, alike)
        _arrange(figure)
        run_together = any(_labels_run_together(group) for group, name in groups if name == "x")
        is_clear = not (run_together or collisions(figure))
        has_room = all(map(_has_room, panels))
        if is_clear or not has_room:
            break
    # Another pass of matplotlib's layout would move what was just measured.
    figure.set_layout_engine("none")
    return is_clear and has_room
