"""The class of our figures. Importing this module imports matplotlib."""

from io import BytesIO

from matplotlib.figure import Figure


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook learns to show plain figures only from pyplot, which we leave alone."""
        self.savefig(stream := BytesIO(), format="png")
        return stream.getvalue()
