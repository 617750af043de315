"""A figure for each method's result."""

import warnings
from pathlib import Path

import matplotlib as mpl
import pandas as pd
from matplotlib import dates, font_manager
from matplotlib.figure import Figure

from replication import files
from replication.methods.result import Fit
from replication.options import check_plot_path
from replication.reader.selection import korean_regions
from replication.show import plots

MAX_LABELS = 40
_KOREAN_FONTS = (
    "Malgun Gothic",
    "Apple SD Gothic Neo",
    "AppleGothic",
    "Noto Sans CJK KR",
    "Noto Sans CJK JP",
    "NanumGothic",
)
_UNITS = {
    "breakpoint": "Active cases",
    "growth": "Cumulative cases",
    "sihr": "Onsets a day",
    "compartments": "People",
}


def draw(fit: Fit, path: Path | None) -> Figure:
    if path is not None:
        check_plot_path(path)
    installed = [name for name in _KOREAN_FONTS if name in font_manager.get_font_names()]
    # A region's name is the user's text: a $ in it must not start a formula.
    with mpl.rc_context(plots.STYLE | {"text.parse_math": False, "font.family": ["DejaVu Sans", *installed]}):
        figure = _phases(fit, has_korean=bool(installed)) if fit.method == "phases" else _curves(fit)
        if path is not None:
            with files.replacing(path) as scratch, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # the boxes in the figure say so
                figure.savefig(scratch)
    return figure


def _curves(fit: Fit) -> Figure:
    figure = Figure()
    axes = figure.subplots()
    fitted = fit.series.filter(like="fitted")
    observed = fit.series.drop(columns=fitted.columns)
    several = observed.shape[1] > 1
    for k, (name, values) in enumerate(observed.items()):
        axes.plot(values, ".", color=plots.PALETTE[k] if several else plots.BLACK, label=name.capitalize())
    for k, (name, values) in enumerate(fitted.items()):
        label = None if several else name.replace("fitted_", "fitted, ").replace("_", " ").capitalize()
        axes.plot(values, color=plots.PALETTE[k], label=label)
    for name, style in (("break_date", "--"), ("t1", "--"), ("t2", ":")):
        if name in fit.estimates:
            day = fit.estimates[name].value
            axes.axvline(
                pd.Timestamp(day),
                color=plots.RED,
                linestyle=style,
                label=f"{name.replace('_date', '').capitalize()}, {day}",
            )
    if fit.method == "growth":
        axes.set(yscale="log", ylim=(None, 5 * observed.max(axis=None)))
    plots.dress(axes, _UNITS[fit.method])
    plots.legend(axes)
    return figure


def _phases(fit: Fit, has_korean: bool) -> Figure:
    smoothed = fit.series.set_index("region", append=True).smoothed.unstack()
    if not has_korean:
        smoothed = smoothed.rename(columns=korean_regions())
    rows = min(smoothed.shape[1], MAX_LABELS)
    figure = Figure(figsize=(6.4, 3 + 0.22 * rows))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 0.6 + 0.22 * rows])
    top.plot(fit.series.cases.groupby("date").sum(), color=plots.BLACK, linewidth=1)
    plots.dress(top, "New cases")
    first, last = dates.date2num(smoothed.index[[0, -1]])
    extent = (first - 0.5, last + 0.5, smoothed.shape[1] - 0.5, -0.5)
    mesh = bottom.imshow(
        smoothed.T, cmap="Oranges", vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="nearest"
    )
    step = -(-smoothed.shape[1] // MAX_LABELS)
    labels = ["".join(filter(str.isprintable, name))[:24] for name in smoothed.columns[::step]]
    bottom.set_yticks(range(0, smoothed.shape[1], step), labels)
    bottom.grid(False)
    figure.colorbar(mesh, ax=bottom, location="bottom", shrink=0.6, label="Probability of the epidemic phase")
    return figure
