"""The report as one HTML file that needs nothing else."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from torpor.monitor.terminal import days_text, duration_text, network_text
from torpor.report.plots import SAWTEETH, draw_plots
from torpor.report.terminal import deviation_text
from torpor.store.database import Database
from torpor.store.readings import iso_time


def render_page(db: Database, report: Mapping[str, Any]) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(
        duration=duration_text,
        days=days_text,
        deviation=deviation_text,
        utc=lambda time_s: iso_time(time_s, "minutes").replace("T", " ").replace("Z", " UTC"),
    )
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        **report,
        title=network_text(report["network"]),
        theme=files("torpor.dashboard").joinpath("static/theme.css").read_text(encoding="utf-8"),
        plots=draw_plots(db, report),
        sawteeth=SAWTEETH,
    )
