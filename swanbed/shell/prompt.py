"""The commands that the shell adds to Mininet's. Their docstrings are their help."""

import inspect
import sys
import time
from pathlib import Path
from typing import Any

import rich.console
from rich.table import Table

from controller.fabric import Wire
from controller.ipc.journal import Journal
from experiments.output import warn
from swanbed.shell import trace, views
from swanbed.shell.console import Console
from swanbed.shell.words import Places, completions, last_word, printable, shown, split
from testbed.machine import system
from testbed.testbed import Testbed
from topos import names
from topos.errors import InputError, SwanbedError
from topos.model import Flow, Pair, TrafficClass

CLASSES = [*map(str, TrafficClass), "unmarked"]
MEASURE_S = 1.0
SETTLE_S = 10.0


class Prompt(Console):
    """The shell's prompt, with commands to inspect the testbed and to fail its links."""

    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._fabric = testbed.fabric
        self._places = Places(testbed.fabric)
        self._journal = Journal(testbed.spec.journal)
        self._told: set[str] = set()
        super().__init__(testbed.network.mininet)

    def postcmd(self, stop: Any, _: str) -> Any:
        """After each command, print the testbed's warnings that have not been shown yet."""
        news = [r["message"] for r in self._testbed.news() if r["kind"] == "warning"]
        try:
            self._testbed.check()
        except SwanbedError as error:
            news.append(str(error))
        for message in news:
            if message not in self._told:
                self._told.add(message)
                warn(printable(message))
        return stop

    def do_help(self, line: str) -> None:
        """List the commands, or describe one.
        Usage: help [COMMAND]"""
        if line:
            commands = [name[3:] for name in self.get_names() if name.startswith("do_")]
            print(inspect.getdoc(getattr(self, f"do_{names.choice('command', line, commands)}")))
            return
        super().do_help(line)
        print("These take sites by name, quoted as in a shell, or by switch:")
        for name in ("sites", "tunnels", "rules", "queues", "fail", "restore", "trace"):
            print(f"  {self._usage(name)}")

    def do_sites(self, line: str) -> None:
        """List the sites, each with its switch, host, address and links.
        Usage: sites"""
        self._words("sites", line, 0)
        _print(views.sites(self._fabric, self._down()))

    def do_tunnels(self, line: str) -> None:
        """Show the tunnels that the controller has given traffic, with slots, labels and rates.
        For one pair, also show its route for unmarked packets, and its backups.
        Usage: tunnels [SRC DST]"""
        self._require_tunnels()
        words = self._words("tunnels", line, 0, 2)
        controller = self._testbed.control_plane.controller
        allocation = controller.call("GET", "/allocation", dict[str, Any])
        pairs = {(flow["src"], flow["dst"]) for flow in allocation["flows"]}
        chosen = {self._places.pair(*words)} if words else pairs
        _print(views.tunnels(allocation, chosen, idle=bool(words)), "no tunnels")

    def do_rules(self, line: str) -> None:
        """Show the rules and groups that a site's switches hold now, with their counters.
        Usage: rules SITE"""
        place = self._places.find(*self._words("rules", line, 1))
        for switch in self._fabric.switches:
            if switch.site == place.site and place.plane in (None, switch.plane):
                name = self._fabric.name(switch)
                print(f"{name}, at {shown(switch.site)}:")
                for dump in ("dump-flows", "dump-groups"):
                    text = system.run("ovs-ofctl", "-O", "OpenFlow13", "--no-names", dump, name)
                    for rule in text.splitlines():
                        if rule.startswith(" "):  # the others head a reply
                            print(rule.replace(" cookie=0x0,", ""))

    def do_queues(self, line: str) -> None:
        """Measure the queues for a second: all that are busy, or every one of a link.
        Rates are nominal; the other columns count packets.
        Usage: queues [A B]"""
        words = self._words("queues", line, 0, 2)
        wires = self._wires(*self._places.link(*words)) if words else []
        before = self._testbed.wan.read_queues()
        time.sleep(MEASURE_S)
        after, scale = self._testbed.wan.read_queues(), self._testbed.spec.scale
        _print(views.queues(self._fabric, before, after, scale, wires), "every queue is idle")

    def do_fail(self, line: str) -> None:
        """Take a link down, both ways, and wait for the controller's answer.
        Usage: fail A B"""
        self._set_link(*self._places.link(*self._words("fail", line, 2)), up=False)

    def do_restore(self, line: str) -> None:
        """Bring a link up again, and wait for the controller's answer.
        Usage: restore A B"""
        self._set_link(*self._places.link(*self._words("restore", line, 2)), up=True)

    def do_trace(self, line: str) -> None:
        """Show a packet's links, labels and queues, by asking each switch what it would do now.
        CLASS is interactive, elastic, background or unmarked; by default, that of the pair's
        first traffic entry. SLOT is 0 by default, and `tunnels` shows which slots go where.
        Usage: trace SRC DST [CLASS] [SLOT]"""
        self._require_tunnels()
        src, dst, *rest = self._words("trace", line, 2, 3, 4)
        pair, slots = self._places.pair(src, dst), self._testbed.spec.control.slots
        streams = [stream for stream in self._testbed.streams if stream.sender.flow.pair == pair]
        if len(rest) < 2 and all(word.lstrip("-").isdecimal() for word in rest):
            rest.insert(0, streams[0].sender.cls if streams else "unmarked")
        kind = names.choice("class", rest[0].lower(), CLASSES)
        slot = rest[1] if len(rest) > 1 else "0"
        if slot not in map(str, range(slots)):
            raise InputError(f"a slot is a number from 0 to {slots - 1}, not {slot!r}")
        cls = None if kind == "unmarked" else TrafficClass(kind)
        own = [s.address for s in streams if cls and s.sender.flow == Flow(*pair, cls)]
        receiver = own[0] >> 8 & 0xFF if own else 0  # rules for excess traffic match it
        plane = self._places.find(src).plane or 0
        hops, outcome = trace.follow(
            self._fabric, _appctl, self._down(), pair, cls, int(slot), plane, receiver
        )
        if hops:
            _print(views.trace(self._fabric, hops))
        print(f"{kind}, slot {slot}: {outcome}")

    def do_link(self, line: str) -> None:
        """Mininet's form of `fail` and `restore`, which takes its node names.
        Usage: link NODE NODE up|down"""
        *ends, state = self._words("link", line, 3)
        up = names.choice("state", state, ("up", "down")) == "up"
        for wire in self._fabric.wires:
            if ends == [self._fabric.name(each.switch) for each in (wire, wire.reverse)]:
                self._set_link(wire.pair, wire.plane, up)
                return
        super().do_link(line)

    def do_switch(self, line: str) -> None:
        """Stop a switch, which loses its links and its rules, or start it again.
        Usage: switch NODE start|stop"""
        name, verb = self._words("switch", line, 2)
        switches = {self._fabric.name(switch): switch for switch in self._fabric.switches}
        site, plane = switches[names.choice("switch", name, switches)]
        up = names.choice("action", verb, ("start", "stop")) == "start"
        self._testbed.faults.set_switch(site, up, plane)

    def _complete(self, text: str, line: str, _: int, end: int) -> list[str]:
        position = last_word(line[:end])[0]
        choices = self._places.words if position <= 2 else []
        if position == 3 and line.startswith("trace"):
            choices = CLASSES
        return completions(line[:end], text, choices)

    complete_tunnels = complete_rules = complete_queues = _complete
    complete_fail = complete_restore = complete_trace = _complete

    def _set_link(self, link: Pair, plane: int | None, up: bool) -> None:
        name, state = "–".join(map(shown, link)), "up" if up else "down"
        if plane is not None and self._fabric.planes > 1:
            name += f" ({'ab'[plane]})"
        before, began = self._down(), time.monotonic()
        self._journal.news()
        self._testbed.faults.set_link(link, up, plane)
        if self._down() == before:
            stopped = up and before.intersection(self._wires(link, plane))
            print(
                f"{name} stays down: a switch is off" if stopped else f"{name} is already {state}"
            )
            return
        print(f"{name} is {state}")
        if self._fabric.plain:  # an application does not say when it is done
            return
        reallocates, heard = self._testbed.spec.control.reallocate, False
        while time.monotonic() < began + SETTLE_S:
            for record in self._journal.news():
                heard |= record["kind"] == "link_state"
                if heard and (record["kind"] == "allocation" or not reallocates):
                    what = "installed a new allocation" if reallocates else "heard of it"
                    print(f"the controller {what} after {record['clock'] - began:.2f} s")
                    return
            time.sleep(0.02)
        print(f"the controller has not finished after {SETTLE_S:g} s")

    def _require_tunnels(self) -> None:
        if self._fabric.plain:
            raise InputError(
                "your application has no tunnels of ours; `rules SITE` shows its rules"
            )

    def _wires(self, link: Pair, plane: int | None) -> list[Wire]:
        planes = range(self._fabric.planes) if plane is None else [plane]
        return [Wire(*pair, each) for pair in (link, link[::-1]) for each in planes]

    def _down(self) -> set[Wire]:
        """Ask the kernel which links are down, since the user may also have run `ip`."""

        def is_up(wire: Wire) -> bool:
            flags = Path("/sys/class/net", self._fabric.interface(wire), "flags").read_text()
            return bool(int(flags, 16) & 1)

        return {wire for wire in self._fabric.wires if not (is_up(wire) and is_up(wire.reverse))}

    def _usage(self, command: str) -> str:
        return str(getattr(self, f"do_{command}").__doc__).rpartition("Usage: ")[2]

    def _words(self, command: str, line: str, *counts: int) -> list[str]:
        return split(line, self._usage(command), *counts)


def _appctl(*arguments: str) -> str:
    return system.run("ovs-appctl", *arguments, timeout_s=10)


def _print(table: Table, if_empty: str = "") -> None:
    if table.row_count:
        # A script must find each row on one line.
        rich.console.Console(width=None if sys.stdout.isatty() else 10_000).print(table)
    else:
        print(if_empty)
