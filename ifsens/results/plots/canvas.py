"""What all result plots share. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ifsens._arguments import check_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, GREY, PALE = "#14375a", "#808080", "#d9d9d9"  # they differ in lightness, so they survive print
_SYMBOLS = {
    "gamma": r"Sensitivity parameter $\gamma$",
    "gamma0": r"$\gamma_0$, the tilt of $Y(0)$",
    "gamma1": r"$\gamma_1$, the tilt of $Y(1)$",
    "cf_y": "Confounder's share of the outcome (cf_y)",
    "cf_d": "Confounder's share of the treatment (cf_d)",
    "rho": r"Correlation $\rho$",
    "odds_ratio": "Largest hidden odds ratio of treatment",
}


def axis_label(parameter: str) -> str:
    return _SYMBOLS.get(parameter, parameter)


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    check_axes(ax)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_above(ax: Axes, columns: int, **options: object) -> None:
    """Outside the data, where it hides nothing."""
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=9, **options
    )


def literal(text: object) -> str:
    """Users' text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")
