"""Prints and draws a chart: {"name", "title", "unit", "groups": {group: {series: figure}}}."""

import matplotlib.style
from matplotlib.figure import Figure

# Text stays text, and the same figures give the same file.
matplotlib.rcParams.update(
    {"svg.fonttype": "none", "svg.hashsalt": "fairfs", "text.parse_math": False}
)
matplotlib.style.use("tableau-colorblind10")


def series_of(chart):
    return list(dict.fromkeys(name for group in chart["groups"].values() for name in group))


def label(figure):
    return f"{figure:,.0f}" if abs(figure) >= 100 else f"{figure:.3f}"


def as_text(chart):
    series = series_of(chart)
    rows = [["", *series]] + [
        [str(name), *(label(group[each]) if each in group else "-" for each in series)]
        for name, group in chart["groups"].items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    return "\n".join([f"{chart['title']} ({chart['unit']})", *lines, ""])


def draw(chart, path):
    groups, series = chart["groups"], series_of(chart)
    inches = 1.6 + len(groups) * (0.17 * len(series) + 0.12)
    canvas = Figure(figsize=(8, inches), layout="constrained")
    axes = canvas.subplots()
    thickness = 0.85 / len(series)
    for index, name in enumerate(series):
        shift = (index - (len(series) - 1) / 2) * thickness
        bars = {row + shift: each[name] for row, each in enumerate(groups.values()) if name in each}
        drawn = axes.barh(list(bars), list(bars.values()), thickness, label=name)
        axes.bar_label(drawn, fmt=label, padding=3, fontsize=8)
    axes.set_yticks(range(len(groups)), list(map(str, groups)))
    axes.invert_yaxis()
    axes.margins(x=0.1, y=0.02)
    axes.set_xlabel(chart["unit"])
    axes.spines[["top", "right"]].set_visible(False)
    canvas.suptitle(chart["title"])
    canvas.legend(loc="outside lower center", ncols=min(len(series), 5), frameon=False)
    canvas.savefig(path, metadata={"Date": None, "Creator": None})
