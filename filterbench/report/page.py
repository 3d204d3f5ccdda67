"""report.html: one file, with nothing to fetch."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..atomic import write_atomically
from ..results.result import Result
from ..results.summary import summary_csv
from .comparison import comparisons
from .parameters import parameter_pictures
from .settings import against_settings
from .style import Picture, styled
from .tables import ranking
from .timespace import time_space
from .troubles import troubles
from .vehicles import vehicle_pictures

_DOTS_PER_INCH = 130
_FIGURES = (time_space, vehicle_pictures, parameter_pictures)


def write_report(results: Sequence[Result], out: Path, skipped: Sequence[str] = ()) -> Path:
    """Write summary.csv and report.html into `out`, and give the page's path."""
    write_atomically(out / "summary.csv", summary_csv(results))
    with styled():
        sections = [
            {
                "table": ranking(each),
                "pictures": [_embedded(p) for draw in _FIGURES for p in draw(each)],
            }
            for each in comparisons(results)
        ]
        sweeps = [_embedded(picture) for picture in against_settings(results)]
    templates = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    page = templates.get_template("page.html.jinja").render(
        title=next(
            (r.context["title"] for r in results if "title" in r.context), "Filter comparison"
        ),
        sections=sections,
        commands=list(
            dict.fromkeys(r.context["command"] for r in results if "command" in r.context)
        ),
        skipped=skipped,
        sweeps=sweeps,
        troubles=troubles(comparisons(results)),
    )
    write_atomically(out / "report.html", page)
    return out / "report.html"


def _embedded(picture: Picture) -> dict[str, str]:
    image = io.BytesIO()
    picture.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return {"caption": picture.caption, "png": base64.b64encode(image.getvalue()).decode()}
