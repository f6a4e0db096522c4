import os

import pytest

from testbed.dataplane.network import LazySwitch
from tests.emulation import command_line, descendants


def shells():
    return [pid for pid in descendants(os.getpid()) if "mininet:s7" in command_line(pid)]


@pytest.mark.emulation
def test_a_switch_has_no_shell_until_its_first_command(monkeypatch):
    monkeypatch.setattr(LazySwitch, "isSetup", True, raising=False)  # or it seeks a database
    switch = LazySwitch("s7")
    assert not switch.inNamespace and switch.IP() == "127.0.0.1"
    assert not hasattr(switch, "nonsense")
    assert shells() == []
    try:
        assert switch.cmd("kept=5; echo $$").split() == [str(switch.pid)]
        assert switch.cmd("echo $kept").split() == ["5"]
        assert shells() == [switch.pid]
    finally:
        switch.terminate()
    assert shells() == []
