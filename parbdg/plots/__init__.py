"""Pictures of a result or a sweep. Matplotlib is imported only when one is drawn."""

from parbdg.plots.kinds import animate, plot, plot_sweep

__all__ = ["animate", "plot", "plot_sweep"]
