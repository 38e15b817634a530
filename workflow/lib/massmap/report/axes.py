"""Habits that the plots of curves share."""

from collections.abc import Sequence
from typing import Any

from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

_HEADROOM = 0.16
"""Of the data's range: the room for one line of legend."""


def plain_log_ticks(axis: Any, digits: Sequence[float]) -> None:
    """Label a logarithmic axis with plain numbers, at these leading digits."""
    axis.set(
        major_locator=LogLocator(subs=digits),
        major_formatter=FormatStrFormatter("%g"),
        minor_formatter=NullFormatter(),
    )


def legend_above(axes: Any) -> None:
    """Put the legend on one line over the data. matplotlib's own choice ignores error bars."""
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + _HEADROOM * (high - low), auto=None)  # later data may widen it
    count = len(axes.get_legend_handles_labels()[0])
    axes.legend(
        loc="upper center", ncols=count, fontsize="small", columnspacing=1, handletextpad=0.4
    )
