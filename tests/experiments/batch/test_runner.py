"""Where a batch's jobs run, and what becomes of them when workers die or differ."""

import os
import ssl
import subprocess
import sys
import time
from functools import partial
from importlib import import_module, metadata

import pytest

from controller.te import plugins
from experiments import bundle
from experiments.batch import runner
from experiments.batch.job import BatchError, Job
from experiments.batch.runner import Batch
from experiments.batch.store import Store


def where(seconds, _):
    time.sleep(seconds)
    return {"status": "valid", "pid": os.getpid()}


def die(_):
    os._exit(1)


def leave(text, folder):
    (folder / "run").mkdir()
    (folder / "run/file").write_text(text)
    return {"status": "valid"}


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path, "rows", "test")


def rows(store, works, **options):
    with Batch(store, **options) as batch:
        batch.run(Job(str(n), work) for n, work in enumerate(works))
    return [store.row(str(n)) for n in range(len(works))]


@pytest.mark.parametrize(("small_s", "here"), [(10, 6), (0.2, 1)])
def test_only_a_long_batch_starts_workers(store, monkeypatch, small_s, here):
    monkeypatch.setattr(runner, "SMALL_S", small_s)
    monkeypatch.setattr(runner, "cores", lambda: 2)
    assert [row["pid"] for row in rows(store, [partial(where, 0.1)] * 6)].count(os.getpid()) == here


def test_a_job_in_this_process_is_stopped_at_the_timeout(store):
    def endless(_):
        while True:
            time.sleep(0.01)

    with pytest.raises(BatchError, match=r"nothing ended in 0\.2 s"):
        rows(store, [endless], timeout_s=0.2)


def test_a_job_that_kills_its_workers_fails_alone(store):
    import dask

    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        done = rows(store, [die, *[partial(where, 0.2)] * 6], workers=2)
    assert [row["status"] for row in done] == ["failed", *["valid"] * 6]


def test_every_job_checks_its_workers_versions(store, monkeypatch):
    from experiments.batch import cluster

    with Batch(store, workers=2) as batch:
        batch.run(Job(key, partial(where, 0)) for key in "ab")
        monkeypatch.setattr(cluster, "_versions", lambda: "Python 2.7")
        with pytest.raises(BatchError, match=r"it has Python 3.*the client has Python 2\.7"):
            batch.run([Job("c", partial(where, 0))])
    assert store.row("c") is None


def test_a_folder_that_another_job_has_taken_is_not_the_first_ones(store):
    old, new = (Job(key, partial(leave, key), keep_in="runs") for key in ("old", "new"))
    with Batch(store) as batch:
        batch.run([old, new])
    assert (store.is_done("old"), store.is_done("new")) == (False, True)
    assert [f.read_text() for f in sorted(store.folder.glob("runs/*/file"))] == ["new", "old"]


def load(file):
    code = f"import runpy; print(runpy.run_path({str(file)!r})['SCHEME'].allocate(None))"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)


def test_a_function_takes_its_local_modules_along_but_not_to_another_python(tmp_path, monkeypatch):
    (tmp_path / "sent_helper.py").write_text("def answer():\n    return 42")
    (tmp_path / "sent.py").write_text("import sent_helper\nown = lambda _: sent_helper.answer()")
    monkeypatch.syspath_prepend(tmp_path)
    file = bundle.bundle_of(plugins.name_for(import_module("sent").own)).write(tmp_path / "far")
    assert load(file).stdout == "42\n"
    file.write_text(file.read_text().replace(f"!= {sys.version_info[:2]}", "!= (2, 7)"))
    assert "can load this saved function" in load(file).stderr


def test_an_installed_scheme_is_known_by_its_packages_files(tmp_path, monkeypatch):
    (package := tmp_path / "lab_schemes").mkdir()
    (package / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    entry = metadata.EntryPoint("mine", "lab_schemes.mine:allocate", plugins.GROUP)
    monkeypatch.setattr(plugins, "installed", lambda: {"mine": entry})
    seen = []
    for share in (1, 2, 1):
        (package / "share.py").write_text(f"SHARE = {share}")
        seen.append(bundle.identity_of("mine"))
    assert seen[0] == seen[2] != seen[1]


def test_the_local_cluster_needs_its_key_and_takes_a_bare_close_as_no_error():
    from experiments.batch import cluster

    with cluster.connected(None) as client:
        security = client.cluster.security
    for arguments in (security.get_listen_args("worker"), security.get_connection_args("client")):
        context = arguments["ssl_context"]
        assert context.verify_mode == ssl.CERT_REQUIRED
        assert context.options & ssl.OP_IGNORE_UNEXPECTED_EOF
