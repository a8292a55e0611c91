"""The base of results that show their tables and pictures in Jupyter."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from readoutd.display.tables import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from readoutd.display.figures import Picture


class IllustratedResult(ABC):
    """A result with tables and pictures. matplotlib is imported only when they are asked for."""

    def figures(self) -> dict[str, "Figure"]:
        """Draw the pictures that Jupyter shows for this result, as new matplotlib figures.

        Returns:
            The figures by name. Save one with ``savefig``, or end a notebook cell with it.

        Examples:
            >>> model.figures()["confusion"].savefig("confusion.pdf")
        """
        from readoutd.display.figures import figure_style

        with figure_style():
            return {name: picture.figure for name, picture in self._pictures().items()}

    def _repr_html_(self) -> str:
        from readoutd.display.figures import figure_style
        from readoutd.display.html import notebook_html

        title, sections, warnings = self._text()
        with figure_style():
            return notebook_html(title, sections, self._pictures(), warnings)

    @abstractmethod
    def _text(self) -> tuple[str, Sequence[Section], Sequence[str]]:
        """The title, the sections and the warnings."""

    @abstractmethod
    def _pictures(self) -> dict[str, "Picture"]:
        """The pictures, by the names that the sections give them."""
