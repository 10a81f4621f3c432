"""Files, streams and sockets."""

from typing import TYPE_CHECKING, Any

from crtpulse.io.event_log import EventLog, merge_logs
from crtpulse.io.toml_file import load_plan, save_plan

if TYPE_CHECKING:
    from crtpulse.io.site_file import load_site

__all__ = ["EventLog", "load_plan", "load_site", "merge_logs", "save_plan"]


def __getattr__(name: str) -> Any:
    # It brings in the locator, which a replay should not wait for.
    if name == "load_site":
        from crtpulse.io.site_file import load_site

        return load_site
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
