"""The status page and the report. Both are self-contained, and escape all text."""

from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from fxmon.monitor.alerts.policy import Alert

_templates = Environment(
    loader=PackageLoader("fxmon.monitor.app"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def status_page(status: Mapping[str, Any]) -> str:
    return _templates.get_template("status.html").render(status=status)


def report_page(summary: Mapping[str, Any], alerts: Sequence[Alert], files: Sequence[str]) -> str:
    raised = [alert.as_dict() for alert in alerts if alert.state == "firing"]
    return _templates.get_template("report.html").render(summary=summary, alerts=raised, files=files)
