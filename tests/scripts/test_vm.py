"""The Vagrantfile as Vagrant itself reads it, with no hypervisor, and the live view's part."""

import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
import yaml

from swanbed.live.access import Access
from swanbed.live.session import USUAL_PORT, addresses
from testbed.control import _holds_sockets
from tests.paths import ROOT

# The host seems to have VirtualBox and an NFS server.
HOST = {"VBoxManage": "7.0.0r1", "systemctl": "nfs-server.service", "modinfo": "nfsd"}
# Vagrant reads this first. It stands in for the host and the box, and reports what came of it all.
BEFORE = """
RbConfig::CONFIG["host_cpu"] = ENV["CPU"]
Vagrant.configure("2") { |config| config.vm.synced_folder ".", "/vagrant", disabled: true }
at_exit do
  machine = ObjectSpace.each_object(Vagrant::Machine).find { |m| m.config }
  vm, provider = machine.config.vm, machine.provider_config
  File.write("seen.json", JSON.dump(
    provider: machine.provider_name,
    box: [vm.box, vm.box_url, vm.box_check_update],
    ports: vm.networks.map(&:last).reject { |port| port[:id] == "ssh" },
    folder: vm.synced_folders["/vagrant"],
    script: vm.provisioners.first.config.inline,
    loader: provider.instance_variable_get(:@loader),
  ))
end
"""


def vagrant(command, folder, provider, cpu, **more):
    if not shutil.which("vagrant"):
        pytest.skip("needs Vagrant")
    shutil.copy(ROOT / "Vagrantfile", folder)
    (folder / "home").mkdir()
    (folder / "home/Vagrantfile").write_text(BEFORE)
    for tool, answer in HOST.items():
        (folder / tool).write_text(f"#!/bin/sh\necho {answer}\n")
        (folder / tool).chmod(0o755)
    env = {
        "PATH": f"{folder}:{os.environ['PATH']}",
        "HOME": str(folder),
        "CPU": cpu,
        "VAGRANT_HOME": str(folder / "home"),
        "VAGRANT_CHECKPOINT_DISABLE": "1",
        "VAGRANT_DEFAULT_PROVIDER": provider,
        "LIBVIRT_DEFAULT_URI": "test:///default",
    }
    done = subprocess.run(
        ["vagrant", command],
        cwd=folder,
        env=env | more,
        capture_output=True,
        text=True,
        timeout=60,
    )
    if "provider 'libvirt' could not be found" in done.stderr:
        pytest.skip("needs vagrant-libvirt")
    return done


def validate(folder, provider, cpu, **more):
    done = vagrant("validate", folder, provider, cpu, **more)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "seen.json").read_text())


@pytest.mark.parametrize(
    ("provider", "cpu"), [("virtualbox", "x86_64"), ("libvirt", "x86_64"), ("libvirt", "aarch64")]
)
def test_vagrant_accepts_it(tmp_path, provider, cpu):
    seen = validate(tmp_path, provider, cpu)
    assert seen["provider"] == provider
    [port] = seen["ports"]
    assert (port["host_ip"], port["host"], port["guest"]) == ("127.0.0.1", USUAL_PORT, USUAL_PORT)
    assert not seen["folder"]["disabled"]
    assert seen["folder"].get("type") == ("nfs" if provider == "libvirt" else None)
    assert bool(seen["loader"]) == (cpu == "aarch64")
    assert seen["script"] == "bash /vagrant/scripts/provision --forwarded"


def test_the_default_box_needs_no_registry(tmp_path):
    _, [url], asks_registry = validate(tmp_path, "virtualbox", "x86_64")["box"]
    assert url.startswith("https://cloud-images.ubuntu.com/") and not asks_registry


@pytest.mark.parametrize(("provider", "cpu"), [("virtualbox", "arm64"), ("libvirt", "x86_64")])
def test_where_the_default_box_cannot_work_it_stops_and_names_a_route(tmp_path, provider, cpu):
    done = vagrant("up", tmp_path, provider, cpu)
    assert done.returncode == 1
    assert "cloud-init.yaml" in done.stderr and "Downloading" not in done.stdout


@pytest.mark.parametrize("provider", ["virtualbox", "libvirt"])
@pytest.mark.parametrize("box", ["mine/debian", "https://boxes.invalid/debian.box", "my.box"])
def test_a_box_may_be_a_name_a_url_or_a_file(tmp_path, provider, box):
    (tmp_path / "my.box").touch()
    name, urls, asks_registry = validate(tmp_path, provider, "x86_64", SWANBED_BOX=box)["box"]
    places = {"mine/debian": None, "my.box": [str(tmp_path / box)]}
    assert (urls, asks_registry) == (places.get(box, [box]), False)
    assert name.startswith("swanbed-") if urls else name == box


@pytest.mark.parametrize(
    ("number_1000", "sudoers", "user"),
    [
        ("echo debian", None, "debian"),
        ("exit 1", "# User rules for lima\n\nlima ALL=(ALL) NOPASSWD:ALL\n", "lima"),
        ("exit 1", None, "root"),
    ],
)
def test_cloud_init_clones_as_the_images_user_and_needs_an_address(
    tmp_path, number_1000, sudoers, user
):
    (commands,) = yaml.safe_load((ROOT / "cloud-init.yaml").read_text())["runcmd"]
    commands = commands.replace("/etc/sudoers.d", str(tmp_path))
    if sudoers:
        (tmp_path / "90-cloud-init-users").write_text(sudoers)
    stand_ins = {
        "id": number_1000,
        "sudo": 'echo "as $3"; shift 3; exec "$@"',
        "git": 'mkdir -p swanbed/scripts; echo "echo from $4" > swanbed/scripts/provision',
    }
    for tool, body in stand_ins.items():
        (tmp_path / tool).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / tool).chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.defpath}", "HOME": str(tmp_path)}
    unset, given = (
        subprocess.run(["sh", "-c", text], env=env, capture_output=True, text=True, timeout=10)
        for text in (commands, commands.replace("GIT_URL", "https://git.invalid/swanbed"))
    )
    assert (unset.returncode, "lacks the address" in unset.stderr) == (1, True)
    assert given.stdout == f"as {user}\nfrom https://git.invalid/swanbed\n"


def test_in_the_vm_the_links_are_for_the_hosts_browser(monkeypatch):
    monkeypatch.delenv("SWANBED_FORWARDED", raising=False)
    assert addresses(None) == ("127.0.0.1", "127.0.0.1")
    monkeypatch.setenv("SWANBED_FORWARDED", "1")
    assert addresses(None) == ("0.0.0.0", "127.0.0.1")
    assert Access("0.0.0.0").refusal("127.0.0.1:2200", "http://127.0.0.1:2200") is None
    assert addresses("127.0.0.1") == ("127.0.0.1", "127.0.0.1")
    assert addresses("0.0.0.0") == ("0.0.0.0", socket.gethostname())


def test_a_windows_checkout_keeps_unix_line_ends(tmp_path):
    if not shutil.which("git"):
        pytest.skip("needs git")
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    shutil.copy(ROOT / "scripts/setup", tmp_path)
    for command in ("init -q", "add .", "checkout-index --prefix=out/ setup"):
        git = ["git", "-c", "core.autocrlf=true", *command.split()]
        subprocess.run(git, cwd=tmp_path, check=True, capture_output=True)
    assert b"\r" not in (tmp_path / "out/setup").read_bytes()


@pytest.mark.parametrize(("options", "status"), [((), 1), (("--only", "demo,nonsense"), 2)])
def test_the_bare_root_is_never_made_in_a_folder_of_other_things(tmp_path, options, status):
    (tmp_path / "vagrant").mkdir()
    command = [ROOT / "scripts/bare-debian", *options, tmp_path]
    assert subprocess.run(command, capture_output=True, timeout=10).returncode == status
    assert list(tmp_path.rglob("*")) == [tmp_path / "vagrant"]


def test_a_shared_folder_that_refuses_owners_gets_no_sockets(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.chdir(tmp_path)
    assert _holds_sockets(Path())
    monkeypatch.setattr(os, "chown", refuse)
    assert not _holds_sockets(Path())
