"""Drawing a receiver's trace: how near each source came to being found, and what became of it."""

from collections import defaultdict, deque
from typing import TYPE_CHECKING, Any

from crtpulse_cli.figures import literal, new_figure
from crtpulse_cli.plotting.picture import colour, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_RECORDS = 100_000
_MOST_SOURCES = 9
_MARKERS = {
    "dropped": "x",
    "confirmed": "^",
    "announced": "D",
    "locked": "o",
    "echo": "v",
    "twin": ">",
    "stray": "P",
    "ended": "s",
}


class SearchLog:
    """Keeps the latest records of a trace."""

    def __init__(self) -> None:
        self.records: deque[dict[str, Any]] = deque(maxlen=_MOST_RECORDS)

    def add(self, record: dict[str, Any]) -> None:
        """Take one record."""
        self.records.append(record)


def draw_search(log: SearchLog, end_s: float, title: str) -> "Figure":
    """Return the picture, of the sources that came nearest."""
    searches: dict[int, list[dict[str, Any]]] = defaultdict(list)
    for record in log.records:
        if record["state"] == "search":
            searches[record["source"]].append(record)
    nearest = sorted(searches, key=lambda source: -max(map(_margin, searches[source])))
    rows = {source: row for row, source in enumerate(sorted(nearest[:_MOST_SOURCES]))}
    figure = new_figure(9.0, 7.0)
    scores, carriers, clocks, states = figure.subplots(4, 1, sharex=True, height_ratios=[2, 1, 1, 1.6])
    for source, row in rows.items():
        own = searches[source]
        scores.plot(
            _each(own, "time_s"), [*map(_margin, own)], ".", color=colour(row), label=f"source {source}"
        )
        found = [record for record in own if _margin(record) > 0]
        tuned = [record for record in found if record["carrier_hz"] is not None]
        carriers.plot(
            _each(tuned, "time_s"), [hz / 1e3 for hz in _each(tuned, "carrier_hz")], ".", color=colour(row)
        )
        clocks.plot(_each(found, "time_s"), _each(found, "clock_ppm"), ".", color=colour(row))
    for place, (state, marker) in enumerate(_MARKERS.items()):
        if some := [
            record for record in log.records if record["state"] == state and record["source"] in rows
        ]:
            # States that follow in one step would hide each other, so each has a height of its own.
            heights = [rows[source] + 0.8 * (place / len(_MARKERS) - 0.5) for source in _each(some, "source")]
            states.scatter([], [], 16, "0.25", marker, label=state)
            states.scatter(
                _each(some, "time_s"), heights, 16, [colour(rows[s]) for s in _each(some, "source")], marker
            )
    scores.axhline(0, color="0.25", linewidth=0.8, linestyle=":", label="trigger")
    scores.set_title(literal(title), loc="left", fontsize="medium")
    scores.set_ylabel("best sum over its trigger,\nwhile idle (deviations)")
    carriers.set_ylabel("candidate's\ncarrier (kHz)")
    clocks.set_ylabel("candidate's\nclock (ppm)")
    states.set_yticks(list(rows.values()), [str(source) for source in rows])
    states.set(
        ylim=(max(len(rows), 1) - 0.4, -0.6),
        xlim=(0, 1.02 * end_s or None),
        xlabel="time (s)",
        ylabel="decisions\non source",
    )
    for axes in (scores, states):
        legend(axes)
    figure.align_ylabels()
    return figure


def _margin(record: dict[str, Any]) -> float:
    return float(record["score"] - record["trigger"])


def _each(records: list[dict[str, Any]], key: str) -> list[Any]:
    return [record[key] for record in records]
