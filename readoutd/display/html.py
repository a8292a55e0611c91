"""Results as HTML that needs no other file and no network. Templates escape all text."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
from matplotlib.figure import Figure

from readoutd.display.figures import Picture, figure_style
from readoutd.display.tables import Section

_FORMATS = {"svg": ("image/svg+xml", {"Date": None, "Creator": None}), "png": ("image/png", {"Software": None})}


def render_template(name: str, **values: Any) -> str:
    """Fill in a Jinja template, named by its path within the package."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("readoutd", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["data_url"] = _data_url
    return environment.get_template(name).render(**values)


def notebook_html(
    title: str, sections: Sequence[Section], pictures: Mapping[str, Picture], warnings: Sequence[str]
) -> str:
    """A result as a fragment for a Jupyter cell. It takes its fonts and colours from the notebook's theme."""
    return render_template(
        "display/notebook.html", title=title, sections=sections, pictures=pictures, warnings=warnings
    )


def _data_url(figure: Figure, image_format: str) -> str:
    media_type, metadata = _FORMATS[image_format]
    image = io.BytesIO()
    with figure_style():
        figure.savefig(image, format=image_format, metadata=metadata)
    return f"data:{media_type};base64,{base64.b64encode(image.getvalue()).decode()}"
