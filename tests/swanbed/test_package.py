"""`import swanbed`, the REST routes, and life beside a user's own packages."""

import ast
import re
import subprocess
import sys

import pytest

import swanbed
from tests.paths import ROOT

PACKAGES = ("topos", "controller", "testbed", "experiments", "swanbed")


def python(folder, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("module", "routes"),
    [
        (
            "controller/central/api.py",
            "get/allocation get/demands get/grants get/rules get/topology post/demands "
            "post/links post/pace/{command} post/reports post/settings",
        ),
        ("controller/service_broker/api.py", "get/allocation get/demands post/asks put/allocation"),
        (
            "controller/openflow/agent.py",
            "get/counters get/tables get/topology put/step put/tables",
        ),
    ],
)
def test_the_manuals_routes_are_there(module, routes):
    found = re.findall(r'\bapp\.(\w+)\(\s*"([^"]+)"', (ROOT / module).read_text())
    assert set(map("".join, found)) >= set(routes.split())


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

    files = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    trees = {file: ast.parse(file.read_text()) for file in files}
    assert [(file, name) for file, tree in trees.items() for name in bare(tree)] == []
    assert [file for file, tree in trees.items() if not ast.get_docstring(tree)] == []
