"""The report as one HTML file that needs nothing else."""

import math
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from torpor.monitor.series import sampled_span_s
from torpor.monitor.wording import days_text, duration_text, life_text, share_text
from torpor.report import wording
from torpor.report.deliveries import WHOLE_RUN, Progress, Window
from torpor.report.phase_plots import PLOTTED_NODES
from torpor.report.plots import SAWTEETH, draw_plots
from torpor.report.readings import reading_sections
from torpor.store.database import Database
from torpor.store.readings import iso_time


def render_page(
    db: Database,
    report: Mapping[str, Any],
    chosen: Window = WHOLE_RUN,
    progress: Progress = lambda _: None,
) -> str:
    """The readings are those of the `chosen` time, and include the warm-up."""
    spans_s = [sampled_span_s(db, node["address"]) for node in report["nodes"]]
    first_s = max(min((span[0] for span in spans_s), default=math.inf), chosen.start_s)
    last_s = min(max((span[1] for span in spans_s), default=-math.inf) + 1, chosen.end_s)
    sections = []
    if first_s < last_s:
        sections = reading_sections(db, report["nodes"], Window(first_s, last_s), progress)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(
        duration=duration_text,
        days=days_text,
        deviation=wording.deviation_text,
        life=life_text,
        share=share_text,
        utc=lambda time_s: iso_time(time_s, "minutes").replace("T", " ").replace("Z", " UTC"),
    )
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        **report,
        title=wording.report_title(report),
        whole=report,
        sections=sections,
        wording=wording,
        remarks=wording.remarks(report),
        theme=files("torpor.dashboard").joinpath("static/theme.css").read_text(encoding="utf-8"),
        plots=draw_plots(db, report),
        plotted_nodes=PLOTTED_NODES,
        sawteeth=SAWTEETH,
    )
