"""`import swanbed`, the names of earlier releases, and life beside a user's own packages."""

import ast
import json
import pickle
import subprocess
import sys
from enum import EnumType
from functools import reduce
from importlib import import_module

import pytest
from pydantic import BaseModel

import swanbed
from experiments.papers.harness.cells import Computation, key_of
from experiments.papers.ted import curves
from tests import offer
from tests.paths import ROOT, STORED
from topos import _moved

OFFERED = [line.split() for f in STORED.glob("offer-*.txt") for line in f.read_text().splitlines()]


def offered(kind):
    found = [(name, items) for each, name, *items in OFFERED if each == kind]
    assert found
    return found


def python(folder, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def test_every_released_name_still_takes_its_parameters():
    for module, items in offered("module"):
        for name, _, before in (item.rstrip(")").partition("(") for item in items):
            thing = reduce(getattr, name.split("."), import_module(module))
            if isinstance(thing, EnumType) and sys.version_info >= (3, 12):
                continue  # its parameters are Python's own, and were recorded on 3.11
            before = list(filter(None, before.split(",")))
            now = offer.parameters(thing)
            if isinstance(thing, type) and issubclass(thing, BaseModel):  # keywords, in any order
                now = [parameter for parameter in now if parameter in before]
            assert now[: len(before)] == before, f"{module}.{name}"


def test_every_released_route_and_flag_is_still_there():
    for module, routes in offered("routes"):
        assert offer.routes(module) >= set(routes)
    now = offer.flags()
    for command, flags in offered("flags"):
        assert now[command] >= set(flags)


def test_an_old_name_is_the_same_module_so_patches_and_pickles_work():
    for old, new in _moved.MODULES.items():
        assert import_module(old) is import_module(new)
        assert import_module(new).__name__ == new
    old_pickle = b"ccontroller.te.rollout\nRollout\n."
    assert pickle.loads(old_pickle) is import_module("controller.te.staging.slotted").SlottedUpdate


def test_old_names_work_in_a_new_process(tmp_path):
    code = (
        "from experiments import api, runner; from experiments.commands import run; print(api.run)"
    )
    assert "function run" in python(tmp_path, "-c", code).stdout
    assert json.loads(python(tmp_path, "-m", "experiments", "schema").stdout)["properties"]


def test_a_stored_cell_keeps_its_key_when_its_function_moves():
    expected = key_of("experiments.papers.ted_curves", "look", ("ted",))
    assert Computation(curves.look, ("ted",)).key == expected


def test_the_api_is_imported_only_when_it_is_used(tmp_path):
    code = (
        "import sys, swanbed; assert 'topos' not in sys.modules;"
        "swanbed.Flow; assert 'numpy' not in sys.modules;"
        "print(swanbed.run('smoke', 'run', simulate=True).summary['mode'])"
    )
    assert python(tmp_path, "-c", code).stdout == "simulated\n"
    assert all(getattr(swanbed, name) is not None for name in swanbed.__all__)
    assert not hasattr(swanbed, "nonsense")


def test_pytest_works_in_a_project_with_its_own_experiments_package(tmp_path):
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments/__init__.py").write_text("MINE = 1\n")
    (tmp_path / "test_mine.py").write_text(
        "import experiments\n"
        "def test_own(): assert experiments.MINE\n"
        "def test_ours(swanbed): swanbed('smoke', simulate=True)\n"
    )
    output = python(tmp_path, "-m", "pytest", "-q").stdout
    assert "1 failed, 1 passed" in output
    assert f"{tmp_path / 'experiments/__init__.py'} hides swanbed's own" in output


def test_a_users_experiments_folder_with_no_init_file_can_still_be_imported(tmp_path):
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments/mine.py").write_text("print('mine')\n")
    code = f"import sys; sys.path.append({str(ROOT)!r}); from experiments import mine, results"
    assert python(tmp_path, "-c", code).stdout == "mine\n"


@pytest.mark.parametrize("name", ["controller", "topos"])
@pytest.mark.parametrize(
    "arguments",
    [
        ("-c", "import swanbed; swanbed.run"),
        ("-c", "import swanbed.api"),
        ("-m", "swanbed", "topo"),
    ],
)
def test_a_file_that_hides_a_package_is_named(tmp_path, name, arguments):
    (tmp_path / f"{name}.py").write_text("raise SystemExit('it ran')")
    done = python(tmp_path, *arguments)
    assert done.returncode == 1 and f"{tmp_path / name}.py hides" in done.stderr


def test_every_public_function_and_class_has_a_docstring():
    def bare(parent):
        for node in parent.body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name[0] != "_":
                yield from [node.name] * (not ast.get_docstring(node))
                yield from bare(node) if isinstance(node, ast.ClassDef) else ()

    files = [file for package in offer.PACKAGES for file in (ROOT / package).rglob("*.py")]
    trees = {file: ast.parse(file.read_text()) for file in files}
    assert [(file, name) for file, tree in trees.items() for name in bare(tree)] == []
    assert [file for file, tree in trees.items() if not ast.get_docstring(tree)] == []
