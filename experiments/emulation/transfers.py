"""Traffic that ends by itself: a scenario's transfers, and the user's commands."""

import os
from collections.abc import Mapping
from ipaddress import IPv4Address
from pathlib import Path

from controller.ipc.records import Record
from experiments.emulation.sampler import Sampler
from experiments.scenario import Scenario
from experiments.scenario.programs import ADDRESS_MARK, Command
from testbed.testbed import Testbed
from testbed.traffic.iperf import LONGEST_S


class Transfers:
    """Starts transfers and commands, logs when each completes, and then withdraws its demand."""

    def __init__(
        self, scenario: Scenario, testbed: Testbed, sampler: Sampler, folder: Path
    ) -> None:
        self._commands, self._folder = scenario.commands, folder
        self._testbed, self._sampler = testbed, sampler
        self._transfers = {n for n, entry in enumerate(scenario.traffic) if entry.transfer_bytes}
        self.completed: set[int] = set()
        """The entries that will never send again."""

    def start(self, demands: Mapping[int, float]) -> None:
        """Start the transfers that want something for the first time, given Mbit/s by entry."""
        for entry in self._transfers & demands.keys():
            if demands[entry]:
                self._testbed.transfers.begin(entry)

    def start_command(self, number: int) -> None:
        """Run the scenario's command of this number now."""
        command, output = self._commands[number], f"commands/{number}.out"
        address = self._address(command)
        there = command.folder and Path(command.folder).is_dir()  # a server may not have it
        self._log(
            self._sampler.now_s(), Record(kind="command_started", command=number, output=output)
        )
        self._testbed.programs.start(
            number,
            command.site,
            [argument.replace(ADDRESS_MARK, address) for argument in command.run],
            self._folder / output,
            command.timeout_s or LONGEST_S,
            cwd=command.folder if there else self._folder,
            env=os.environ | {"SWANBED_TO": address, "SWANBED_RUN": str(self._folder)},
        )

    def advance(self) -> None:
        """Log what has completed since the last call, and withdraw its demand."""
        if ended := self._collect(self._sampler.now_s()):
            self.completed.update(ended)
            self._testbed.change_traffic(dict.fromkeys(ended, 0.0), {})

    def stop(self, end_s: float) -> None:
        """End the commands that are still running, since the run ended at `end_s`."""
        self._collect(end_s)
        self._testbed.programs.stop()
        self._collect(end_s)

    def _collect(self, latest_s: float) -> list[int]:
        """Log the ends that have come, and return their entries."""
        transfers, programs = self._testbed.transfers.finished, self._testbed.programs.ended
        entries, zero = [], self._sampler.zero
        while not transfers.empty():
            entry, clock = transfers.get()
            if clock - zero <= latest_s + 0.1:
                self._log(clock - zero, Record(kind="finished", entries=[entry]))
                entries.append(entry)
        while not programs.empty():
            number, clock, ended_by, status = programs.get()
            own = list(self._commands[number].entries)
            end = Record(kind="command_ended", command=number, ended_by=ended_by, status=status)
            self._log(clock - zero if ended_by != "run" else latest_s, end | {"entries": own})
            entries += own
        return entries

    def _address(self, command: Command) -> str:
        streams = self._testbed.streams
        return str(IPv4Address(streams[command.entries[0]].address)) if command.entries else ""

    def _log(self, time_s: float, record: Record) -> None:
        self._sampler.log({"time_s": round(time_s, 4), **record})
