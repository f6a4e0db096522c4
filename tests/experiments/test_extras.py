import tomllib

import pytest

from experiments import extras
from tests.paths import ROOT
from topos.errors import SwanbedError


@pytest.fixture
def lacking(monkeypatch, tmp_path):
    monkeypatch.setitem(extras.MODULES, "sweep", ("not_yet_installed",))
    monkeypatch.delenv(extras.SETUP, raising=False)
    monkeypatch.syspath_prepend(tmp_path)


def test_the_message_names_the_extra_and_its_packages(lacking):
    with pytest.raises(SwanbedError, match=r"extra `sweep`.*pip install .*'distributed>="):
        extras.require("sweep", "sweeps need Dask")


def test_under_the_script_a_command_installs_its_extra_and_goes_on(lacking, monkeypatch, tmp_path):
    (setup := tmp_path / "setup").write_text(f'#!/bin/sh\necho "#$1" > {tmp_path}/$MODULE.py\n')
    setup.chmod(0o755)
    monkeypatch.setenv(extras.SETUP, str(setup))
    monkeypatch.setenv("MODULE", "something_else")
    with pytest.raises(SwanbedError):
        extras.require("sweep", "sweeps need Dask")
    monkeypatch.setenv("MODULE", "not_yet_installed")
    extras.require("sweep", "sweeps need Dask")
    assert (tmp_path / "not_yet_installed.py").read_text() == "#sweep\n"


def test_the_code_the_script_and_the_package_know_the_same_extras():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert extras.MODULES.keys() == project["optional-dependencies"].keys() - {"test", "dev"}
    assert f'EXTRAS="{" ".join(extras.MODULES)}"' in (ROOT / "scripts/setup").read_text()
