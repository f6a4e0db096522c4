"""`swanbed run` and `swanbed demo`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from experiments.output import stderr
from experiments.recording.interrupts import DeferredInterrupts, Interrupted
from experiments.scenario import Scenario
from experiments.summary import Summary
from swanbed.cli.pcap import captured_links
from swanbed.display import expectations, junit
from swanbed.privileges import become_root
from testbed.messages import Message
from testbed.settings import Clock
from topos.errors import InputError, SwanbedError


@dataclass(frozen=True)
class Options:
    """The options of `swanbed run`, parsed. None means that one was not given."""

    out: Path | None = None
    scale: float | None = None
    as_json: bool = False
    simulate: bool = False
    duration_s: float | None = None
    web: bool = False
    listen: str | None = None
    port: int | None = None
    pcap: tuple[str, ...] = ()
    assignments: tuple[str, ...] = ()
    junit: Path | None = None
    allow_degraded: bool = False
    host: str | None = None
    remote_swanbed: str | None = None
    clock: Clock | None = None
    allow_code: bool = False
    name: str | None = None  # of the run and its folder, in place of the scenario's


def run(name: str, options: Options) -> None:
    """Play the scenario `name` and print it. Raises SwanbedError if its expectations fail."""
    with junit.reporting(options.junit, Path(name).stem, options.out) as cases:
        try:
            cases += junit.cases(summary := _run(name, options))
        except Interrupted as stop:
            raise SwanbedError(str(stop)) from None
    if reason := expectations.failure_reason(summary):
        raise SwanbedError(reason)


def _run(name: str, options: Options) -> Summary:
    with DeferredInterrupts():  # these are slow to import, and a signal would leave half a module
        from experiments.emulation.checks import check_real_clock
        from experiments.play import Job, load_playable, on_clock
        from swanbed.cli import advice
        from swanbed.display import terminal

    scenario = load_playable(name, options.assignments, options.simulate, options.allow_code)
    scenario = _adjusted(scenario, options)
    scenario = on_clock(scenario, options.clock, options.simulate)
    if options.pcap and options.simulate:
        raise InputError("--pcap is for real packets, and --simulate sends none")
    if options.web and not options.simulate:
        check_real_clock(scenario, "the live view")
    captured = captured_links(options.pcap, scenario.topology)
    play: Callable[..., Any]
    if remote := _remote_player(options):
        play = partial(remote, scenario, captured=captured)
    else:
        job = Job(
            scenario=scenario,
            simulate=options.simulate,
            captured=tuple(captured),
            allow_code=options.allow_code,
        )
        job.prepare(options.out, partial(become_root, only_real_clock=options.web), options.web)
        play = job.play
    if scenario.description:
        stderr().print(scenario.description.strip() + "\n")
    advice.before_run(scenario)
    narrator = terminal.Narrator(scenario)
    if options.web:
        return _play_live(play, scenario, narrator, options)
    with narrator.progress:
        results = play(options.out, narrator)
    return expectations.show(results, options.as_json)


def _adjusted(scenario: Scenario, options: Options) -> Scenario:
    if not options.web and (options.listen or options.port is not None):
        raise InputError("--listen and --port go with --web")
    if options.scale is not None:
        if not 0 < options.scale < math.inf:
            raise InputError(f"--scale must be a positive number, not {options.scale:g}")
        if options.simulate:
            raise InputError("--scale is for real packets; the simulator uses the nominal rates")
        scenario = scenario.with_emulation(scale=options.scale)
    if options.duration_s is not None:
        if options.duration_s <= 0:
            raise InputError("--duration must be more than 0")
        scenario = scenario.lasting(options.duration_s)
        for expectation in scenario.expect:
            if problem := expectation.misfit(
                scenario.duration_s, (e.at_s for e in scenario.events)
            ):
                raise InputError(
                    f"--duration is too short for the expectation {expectation.title()!r}: "
                    f"{problem}. To run with none, add --set 'expect=[]'"
                )
    name = options.name or scenario.name
    return scenario.model_copy(update={"allow_degraded": options.allow_degraded, "name": name})


def _play_live(
    play: Callable[..., Any], scenario: Scenario, narrator: Any, options: Options
) -> Summary:
    from swanbed.live.session import session

    mode = "simulated" if options.simulate else "emulated"
    with session(scenario, mode, options.listen, options.port) as live:
        if options.duration_s is None and not scenario.acts:
            stderr().print(f"It lasts {scenario.duration_s:g} s. For longer, add --duration 30min.")

        def tell_both(message: Message) -> None:
            live.on_message(message)
            narrator(message)

        live.await_start()
        with narrator.progress:
            results = play(options.out, tell_both, live.orders)
        summary = expectations.show(results, options.as_json)
        live.stay_open(results)
        return summary


def _remote_player(options: Options) -> Callable[..., Any] | None:
    if options.host is None:
        if options.remote_swanbed:
            raise InputError("--remote-swanbed goes with --host")
        return None
    if options.web:
        raise InputError("--web does not go with --host; log in to the server and run it there")
    from swanbed.cli.remote import play

    return partial(
        play,
        host=options.host,
        swanbed=options.remote_swanbed,
        simulate=options.simulate,
        allow_code=options.allow_code,
    )
