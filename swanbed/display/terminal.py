"""A run in the terminal: progress on stderr, and the closing tables on stdout."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from experiments.analysis import partition
from experiments.analysis.metrics import CAUSES, failed_checks, fell_behind
from experiments.output import print_json, say, stderr, stdout, table, warn
from experiments.report import tables
from experiments.report.verdict import emulated_how, tcp_caveat
from experiments.results import REPORT, Results
from experiments.scenario import Scenario
from swanbed.display.countdown import Countdown, announce
from swanbed.display.narration import tell
from swanbed.display.story import Story
from testbed.messages import Message

MOST_ROWS = 30
LOG_EVERY_S = 30  # with no terminal for a bar, a slow run tells of its progress this often


class Narrator:
    """A listener that prints a run's messages on stderr, and moves its `progress` bar."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.progress = Progress(
            BarColumn(),
            TextColumn("{task.description}", markup=False),
            console=stderr(),
            transient=True,
            refresh_per_second=4,
            disable=not stderr().is_terminal,
        )
        self._task = self.progress.add_task("building the network", total=scenario.duration_s)
        self._countdown: Countdown | None = None
        self._logged = time.monotonic()
        self._story = Story(scenario)

    def __call__(self, message: Message) -> None:
        self._story(message)
        match message["kind"]:
            case "start" if message["mode"] == "simulated":
                say(f"Simulating {self._scenario.name} into {message['folder']}")
            case "start":
                how = emulated_how(message["scale"], message.get("virtual", False))
                say(f"Emulating {self._scenario.name} {how} into {message['folder']}")
            case "estimate":
                duration_s = self._scenario.duration_s
                self._countdown = Countdown(duration_s, message["wall_s"], time.monotonic())
                say(announce(message, self._scenario.emulation.scale is not None))
            case "clock" | "progress" if self._countdown:
                self._count_down(self._countdown, message)
            case "phase":
                self.progress.update(self._task, description=message["text"])
            case "progress" if message["time_s"] > 0:
                text = f"{message['time_s']:.0f} s, {message['total_mbps']:,.0f} Mbit/s received"
                self.progress.update(self._task, completed=message["time_s"], description=text)
            case "warning":
                warn(message["message"])
            case _ if message.get("time_s", -1) >= 0 and (text := tell(self._scenario, message)):
                style = "dim" if self._scenario.acts else "bold" if "event" in message else ""
                say(f"{message['time_s']:7.2f} s  {text}", style)

    def _count_down(self, countdown: Countdown, message: Message) -> None:
        now, duration_s = time.monotonic(), self._scenario.duration_s
        countdown.hear(message, now)
        time_s = min(countdown.time_s, duration_s)
        where = f"{time_s:.1f} s of {duration_s:g} s" if time_s > 0 else "setting up"
        text = f"{where}, {countdown.left(now)}"
        self.progress.update(self._task, completed=max(time_s, 0), description=text)
        if self.progress.disable and now > self._logged + LOG_EVERY_S:
            self._logged = now
            say(f"{'':11}{text}", "dim")


@contextmanager
def progress(what: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that moves a bar to so many `what` done of a total."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=stderr(), transient=True, refresh_per_second=2) as bars:
        bar = bars.add_task(what, total=None)
        yield lambda done, total: bars.update(bar, completed=done, total=total)


def show(results: Results, as_json: bool) -> None:
    """Print a finished run as tables or JSON, with its warnings."""
    if as_json:
        print_json(results.summary)
    else:
        show_results(results)
    _show_warnings(results)


def show_results(results: Results) -> None:
    """Print a run's flows, events and impact, its fidelity, its files and its expectations."""
    summary = results.summary
    details = (tables.flows, tables.delays, tables.commands, tables.events, tables.impact)
    # Means over a whole run say little when each act has other traffic. The report has them.
    for make in (tables.acts, tables.commands) if summary.get("acts") else details:
        _print(make(results, MOST_ROWS))
    verdict = f"Fidelity: {summary['fidelity']['verdict']}"
    if summary["mode"] == "simulated":
        verdict = "Simulated: these are a model's rates, and no packet was sent"
    elif results.scenario.emulation.is_virtual:
        verdict += f", {emulated_how(summary['scale'], virtual=True)}"
    stdout().print(f"\n{verdict}", style="bold")
    if caveat := tcp_caveat(results):
        stdout().print(caveat, soft_wrap=True)
    for kind, name in (("Plot", "throughput.png"), ("Report", REPORT)):
        if (results.folder / name).exists():
            stdout().print(f"{kind}: {results.folder / name}", soft_wrap=True)
    if judged := summary.get("expectations"):
        _print(tables.expectations(results)._replace(title=f"Expectations: {judged['verdict']}"))


def _print(made: tables.Table) -> None:
    if made.rows:
        stdout().print("", table(made.title, made.words, made.numbers, made.rows))
    if made.rest:
        stdout().print(f"… {made.rest}")


def _show_warnings(results: Results) -> None:
    """Print on stderr the pairs left with no path, and the failed checks with what to try."""
    if pairs := results.summary.get("cut_off"):
        warn(partition.describe_cut_off(pairs))
    fidelity = results.summary["fidelity"]
    if not (failed := failed_checks(fidelity)):
        return
    advice = []
    if not fell_behind(fidelity):
        why = CAUSES[next(iter(failed))]
    elif results.scenario.emulation.is_virtual:  # the machine's load is never the cause there
        why = "the testbed did not do all that it was asked to"
    else:
        why = "the machine did not keep up"
        advice = ["Close other programs. A lower scale would leave too few packets"]
    if "try_scale" in fidelity:
        advice = [f"Close other programs, or try --scale {fidelity['try_scale']:g}"]
    details = (f"  {name}: {detail}" for name, detail in failed.items())
    lines = (f"DEGRADED: {why}, so do not trust these numbers.", *details, *advice)
    say("\n".join(lines), "bold red")
