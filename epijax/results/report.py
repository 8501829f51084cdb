"""report.html: one file that needs no network."""

import base64
import io
import json
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import jinja2
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateLocator
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from epijax.results.files import plain
from epijax.results.record import Record

# Beyond this many, per-location sections start folded and get a search box.
_MOST_OPEN_SECTIONS = 6


@dataclass(frozen=True)
class Markup:
    """HTML that goes into the report as it is. Whoever makes it escapes the user's text."""

    html: str


Block: TypeAlias = str | pd.DataFrame | Figure | bytes | Markup


@dataclass(frozen=True)
class Section:
    """Part of a report. A block is a paragraph, a table, a figure, a figure already `rasterise`d, or Markup.

    Give `status` for a section about one location: it is shown as a badge, and such sections fold.
    """

    title: str
    blocks: Sequence[Block]
    warnings: Sequence[str] = ()
    status: str | None = None


def rasterise(figure: Figure) -> bytes:
    """The figure as a WebP image, which is a third of the size of a PNG."""
    for panel in figure.axes:
        _settle(panel)
    image = io.BytesIO()
    figure.savefig(image, format="webp", dpi=100, pil_kwargs={"quality": 82, "method": 2})
    return image.getvalue()


def _settle(panel: Axes) -> None:
    """Fix what Matplotlib would work out again and again while it draws."""
    if panel.xaxis.get_ticks_position() == "bottom":
        panel.set_title(
            panel.get_title(), y=1, fontproperties=panel.title.get_fontproperties(), color=panel.title.get_color()
        )
    for axis in (panel.xaxis, panel.yaxis):
        if isinstance(axis.get_major_locator(), DateLocator):
            axis.set_major_locator(FixedLocator(axis.get_majorticklocs().tolist()))
        if not axis.get_label_text():
            axis.set_label_coords(0, 0)


def number(value: float) -> str:
    """Four significant digits, without an exponent at everyday sizes."""
    return f"{value:,.0f}" if 10_000 <= abs(value) < 1e12 else f"{value:,.4g}"


def render(title: str, credit: str, record: Record, sections: Iterable[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epijax.results", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    shown = [{**vars(section), "blocks": [_block(block) for block in section.blocks]} for section in sections]
    return environment.get_template("report.html.jinja").render(
        title=title,
        credit=credit,
        record=record,
        settings={name: json.dumps(value, ensure_ascii=False) for name, value in plain(record.settings).items()},
        sections=shown,
        anchors={section["title"]: index for index, section in enumerate(shown, 1) if section["status"]},
        fold=sum(section["status"] is not None for section in shown) > _MOST_OPEN_SECTIONS,
    )


def _block(block: Block) -> dict[str, Any]:
    if isinstance(block, Markup):
        return {"kind": "markup", "html": block.html}
    if isinstance(block, str):
        return {"kind": "text", "text": block}
    if isinstance(block, pd.DataFrame):
        rows = [[_cell(value) for value in row] for row in block.itertuples(index=False)]
        numeric = [dtype.kind in "fiu" for dtype in block.dtypes]
        return {"kind": "table", "columns": list(block.columns), "rows": rows, "numeric": numeric}
    image = block if isinstance(block, bytes) else rasterise(block)
    return {"kind": "image", "data": base64.b64encode(image).decode()}


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%d")
    is_fraction = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    return number(float(value)) if is_fraction else str(value)
