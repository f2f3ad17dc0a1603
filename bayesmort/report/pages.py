"""What all pages share: figures inside the file, and writing it whole."""

import base64
import io
import os
from collections.abc import Callable
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from bayesmort.core.atomic import atomic
from bayesmort.plots import style


def write(template: str, path: str | os.PathLike[str], **content: Any) -> None:
    """Fill a template, in which all text stays text."""
    templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True)
    page = templates.get_template(template).render(**content)
    with atomic(path) as draft:
        draft.write_text(page, encoding="utf-8")


def figure(
    title: str, height: float, plot: Callable[..., Any], *arguments: Any, **options: Any
) -> tuple[str, str]:
    """A caption and a plot as a PNG image in base64."""
    canvas = Figure(figsize=(style.WIDTH, height), layout="constrained")
    plot(*arguments, ax=canvas.subplots(), **options)
    image = io.BytesIO()
    canvas.savefig(image, format="png", dpi=170)
    return title, base64.b64encode(image.getvalue()).decode()
