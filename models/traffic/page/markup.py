"""A view as HTML. Labels are text on the page, so they can be read, and found, on any screen."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from . import charts, words
from .axes import Timeline
from .contour import COLOURS, SPEED_KEY, contour
from .view import View

_BY_DAY_FROM_MINUTES, _MOST_DAYS = 30 * 60, 31


class Markup(NamedTuple):
    html: str

    def _repr_html_(self) -> str:
        return self.html


@cache
@cache
def templates() -> Environment:
    loaders = [PackageLoader(package, ".") for package in (__package__, "filterbench.report")]
    return Environment(loader=ChoiceLoader(loaders), autoescape=True, undefined=StrictUndefined)


def road_markup(view: View) -> Markup:
    line, past = Timeline.of(view), Timeline.of(view, with_forecast=False)
    days = past.days()[-_MOST_DAYS:] if past.last - past.first > _BY_DAY_FROM_MINUTES else []
    bridges, signs = words.bridge_rows(view, past), view.signs
    html = (
        templates()
        .get_template("road.html.jinja")
        .render(
            view=view,
            line=line,
            past=past,
            position_name=signs.position_column.removeprefix("position_"),
            ends=[f"{end:g}" for end in signs.position(view.edges_km[[0, -1]]).round(1) + 0],
            bridges=bridges,
            headline=words.headline(bridges),
            colours=COLOURS,
            speeds=SPEED_KEY[signs.speed_unit[0]],
            has_speeds=np.isfinite(view.read_speed).any(),
            whole=contour(view, line),
            days=[contour(view, day) for day in days],
            outlook=words.outlook_rows(view, line),
            traffic=list(charts.traffic_charts(view, line)),
            stations=list(charts.station_charts(view, past)),
        )
    )
    return Markup(html)
