"""``crtpulse locate``: positions and tracks from receivers' events, or from a table of arrival times."""

import argparse
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from crtpulse.errors import InputError
from crtpulse.events import Event, Period
from crtpulse.io.event_log import EventLog, merge_logs
from crtpulse.io.site_file import load_site, save_site
from crtpulse.io.tables.arrival_file import is_table, load_arrivals
from crtpulse.locate import BatchLocator, Locator, Site, smooth_paths
from crtpulse.locate.notices import MAX_TOPICS, Notices, unlisted
from crtpulse.locate.settings import DEFAULT_CLOCK_WANDER_PPM
from crtpulse_cli import figures, options
from crtpulse_cli.ctrl_c import CtrlC
from crtpulse_cli.event_logs import warn_of_skipped
from crtpulse_cli.locate_report import LocateReport, describe_survey, save_receivers
from crtpulse_cli.publishing import add_publish_flags, publisher_from, subscriber_from
from crtpulse_cli.site_map import draw_map
from crtpulse_cli.terminal import note, warn

if TYPE_CHECKING:
    from crtpulse.io.zeromq import Subscriber

_POLL_S = 0.2
_LEAST_PATIENCE_S = 5.0
_PATIENCE_PERIODS = 6


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        metavar="FILE|ENDPOINT",
        help="events from replay or listen (files of --json, - for standard input, or tcp://HOST:PORT), "
        "or CSV tables of receiver, source, time_s and perhaps sigma_s, which need no plan",
    )
    add("--site", type=Path, required=True, metavar="FILE", help="where receivers and known sources are")
    add("--trust-utc", action="store_true", help="the receivers' clocks are disciplined: use no beacon")
    add("--same-clock", action="store_true", help="the receivers share one sample clock: use no beacon")
    add("--name", default="locate", help="the receiver field of the results (default: locate)")
    options.add_json_flag(parser)
    figures.add_plot_flags(parser, "a map at the end")
    options.add_plan_flags(parser)

    add = parser.add_argument_group(
        "files", "These need all the data, and so do not go with endpoints."
    ).add_argument
    add(
        "--calibrate",
        action="store_true",
        help="adjust the pulses' speed and the site's places, by beacons or by a source that moves about",
    )
    add("--save-site", type=Path, metavar="FILE", help="with --calibrate, write the adjusted site")
    add("--smooth", action="store_true", help="smooth each source's path, and give its velocity")
    add("--report", type=Path, metavar="FILE", help="write how each receiver did, as CSV")
    add(
        "--clocks-within",
        type=options.seconds,
        metavar="TIME",
        help="how well the clocks are known to agree at first; beacons with even intervals may need it",
    )

    add = parser.add_argument_group("what to expect").add_argument
    add(
        "--extra-sigma",
        type=options.seconds,
        default=0.0,
        metavar="TIME",
        help="the error of each time beyond its sigma_s, as from GPS jitter (default: 0)",
    )
    add(
        "--clock-wander",
        type=float,
        default=DEFAULT_CLOCK_WANDER_PPM,
        metavar="PPM",
        help="how much a receiver's clock rate changes in a second (default: %(default)s)",
    )
    add(
        "--target-speed", type=float, metavar="M/S", help="a new target's likely speed (default: by the plan)"
    )
    add(
        "--target-acceleration",
        type=float,
        metavar="M/S2",
        help="how hard targets turn, and with --smooth sources (default: by the plan, and by the data)",
    )

    add = parser.add_argument_group("live endpoints").add_argument
    add(
        "--patience",
        type=options.seconds,
        metavar="TIME",
        help="how long a silent receiver may hold the others up (default: 5s, or six periods if longer)",
    )
    add("--stay", action="store_true", help="keep listening when the receivers have ended")
    add_publish_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Print results until the input ends or Ctrl-C, then draw the map."""
    site = given = load_site(args.site)
    figures.check_path(args, args.plot)
    options.check_outputs(args, args.report, args.save_site)
    outputs = [path.resolve() for path in (args.report, args.plot, args.save_site) if path]
    if len(set(outputs)) < len(outputs):
        raise InputError("two of --report, --plot and --save-site name one file; choose another name for one")
    if args.save_site and not args.calibrate:
        raise InputError("--save-site writes what --calibrate finds; give both")
    inputs, live = list(dict.fromkeys(args.inputs)), _are_endpoints(args.inputs)
    are_tables = not live and _are_tables(inputs, args)
    told: deque[str] = deque(maxlen=MAX_TOPICS)

    def tell(message: str) -> None:
        told.append(message)
        note(message)

    locator = _make_locator(args, site, tell, live=live, are_tables=are_tables)
    table = load_arrivals(*inputs, prefer_utc=args.trust_utc, on_notice=warn) if are_tables else None
    logs = [] if live or are_tables else [EventLog(path) for path in inputs]
    report = LocateReport(site, as_json=args.json)
    with ExitStack() as stack:
        # Subscribing comes first, so that events queue while --wait-for waits.
        subscriber = stack.enter_context(subscriber_from(args, args.inputs)) if live else None
        publisher = stack.enter_context(publisher_from(args, live=live))

        ctrl_c = stack.enter_context(CtrlC())
        results: Iterable[Event]
        if isinstance(locator, BatchLocator):
            results = ctrl_c.guard(locator.run(table or merge_logs(logs)))
        elif subscriber:
            results = _listen(subscriber, locator, ctrl_c, stay=args.stay)
        else:
            results = locator.run(_listed(ctrl_c.guard(merge_logs(logs)), site))
        for result in smooth_paths(results, site, args.target_acceleration) if args.smooth else results:
            report.show(result)
            if publisher:
                publisher.publish(result)
        warn_of_skipped(logs)
        if isinstance(locator, BatchLocator) and locator.receivers:
            report.show_receivers(locator.receivers)
            if args.report:
                save_receivers(args.report, locator)
        if (
            isinstance(locator, BatchLocator)
            and args.calibrate
            and not (locator.problems and not report.trails)
        ):
            site = locator.site
            if args.save_site:
                save_site(site, args.save_site)
                note(f"wrote {args.save_site}: {describe_survey(given, locator)}")
        report.summarise()
        if args.plot:
            figures.save(draw_map(site, report.trails), args.plot)

    untold = [problem for problem in locator.problems if problem not in told]
    if not report.trails and locator.problems:
        raise InputError("\n".join(untold) or "nothing could be located, for the reasons above")
    for problem in untold:
        note(problem)
    if not report.trails:
        note("nothing to locate: no source at an unknown place, and no echoes that meet at a target")


def _make_locator(
    args: argparse.Namespace, site: Site, tell: Callable[[str], None], *, live: bool, are_tables: bool
) -> Locator | BatchLocator:
    """Return the batch locator for files, tables or a flag that needs it, and else the streaming one."""
    settings = {
        "name": args.name,
        "trust_utc": args.trust_utc,
        "same_clock": args.same_clock,
        "extra_sigma_s": args.extra_sigma,
        "clock_wander_ppm": args.clock_wander,
        "target_speed_mps": args.target_speed,
        "target_acceleration_mps2": args.target_acceleration,
        "on_notice": tell,
    }
    batch_flags = {
        "--calibrate": args.calibrate,
        "--smooth": args.smooth,
        "--report": args.report,
        "--clocks-within": args.clocks_within is not None,
    }
    flag = next((flag for flag, is_given in batch_flags.items() if is_given), None)
    if live and flag:
        raise InputError(
            f"{flag} needs all the data; save each receiver's --json to a file, and locate from those"
        )
    plan = None if are_tables else options.plan_from(args)
    if plan is None or flag or all(Path(name).is_file() for name in args.inputs):
        return BatchLocator(
            site, plan, calibrate=args.calibrate, clocks_within_s=args.clocks_within, **settings
        )
    patience_s = args.patience
    if patience_s is None:
        patience_s = max(_LEAST_PATIENCE_S, _PATIENCE_PERIODS * plan.period_s)
    return Locator(site, plan, patience_s=patience_s if live else None, **settings)


def _are_tables(inputs: list[str], args: argparse.Namespace) -> bool:
    # A pipe cannot be looked into, but events need a plan and a table does not.
    is_piped = [name == "-" or Path(name).is_fifo() for name in inputs]
    kinds = {
        not options.gives_plan(args) if piped else is_table(name)
        for name, piped in zip(inputs, is_piped, strict=True)
    }
    if len(kinds) > 1:
        raise InputError("give tables or events, not both; 'crtpulse export' makes a table of periods")
    return kinds.pop()


def _are_endpoints(inputs: list[str]) -> bool:
    kinds = {
        "://" in text or (bool(re.fullmatch(r"(.*:)?\d+", text)) and not Path(text).exists())
        for text in inputs
    }
    if len(kinds) > 1:
        raise InputError("give files or endpoints, not both; 'crtpulse replay --publish' makes a file live")
    return kinds.pop()


def _listed(events: Iterable[Event], site: Site) -> Iterator[Event]:
    """Pass over, and name, the receivers that the site lacks."""
    notices = Notices(note)
    for event in events:
        if event.receiver in site.receivers:
            yield event
        elif isinstance(event, Period):
            notices.say(f"events are passed over: {unlisted(site, event.receiver)}")


def _listen(subscriber: "Subscriber", locator: Locator, ctrl_c: CtrlC, *, stay: bool) -> Iterator[Event]:
    notices, foreign = Notices(warn), 0
    note(f"listening to {', '.join(subscriber.links)}; Ctrl-C ends")
    while not ctrl_c.pressed:
        event = subscriber.receive(_POLL_S)
        if subscriber.renamed:
            raise InputError("two receivers have one name, so neither's place is known")
        try:
            yield from locator.take(event) if event else locator.poll()
        except InputError as error:
            foreign += 1
            notices.say(f"{error}; such events are skipped")
        if event is None and locator.finished and not stay:
            break
    yield from locator.flush()
    counts = {"malformed": subscriber.malformed, "oversized": subscriber.oversized, "foreign": foreign}
    if skipped := [f"{count} {kind}" for kind, count in counts.items() if count]:
        warn(f"messages skipped: {', '.join(skipped)}")
    if subscriber.lost:
        warn(f"{subscriber.lost} events were lost on the way")
