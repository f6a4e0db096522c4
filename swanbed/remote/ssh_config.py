"""Read ~/.ssh/config as ssh does.

paramiko's reader has no Include, takes `Match Host x` and any criterion that it does not know to
fit every host, and mangles quotes, tokens and tildes.
"""

import codecs
import getpass
import glob
import hashlib
import os
import re
import socket
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path

import paramiko

MOST_NESTING = 8
EXEC_S = 30
_PROXIES = {"proxycommand", "proxyjump"}  # whichever comes first shuts the other out
_SETTING = re.compile(r"\s*(\w+)(?:\s*=\s*|\s+)(\S.*)")
_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'|\\ |\S)+""")


class Config:
    """One host's settings. The first value wins, and those `given` come first."""

    def __init__(self, name: str, given: Mapping[str, str]) -> None:
        self._name = name
        self._found = {key: [value] for key, value in given.items()}
        self._real_name: str | None = None  # the host's real name, once the file has been read
        self._reads_twice = False
        file = Path("~/.ssh/config").expanduser()
        self._read(file)
        hostname = self.hostname
        if self.get("canonicalizehostname", "no") != "no":
            self._reads_twice = True
            if hostname.count(".") <= int(self.get("canonicalizemaxdots", "1")):
                domains = self.words("canonicaldomains")
                options = paramiko.SSHConfigDict({k: self.get(k) for k in self._found})
                hostname = paramiko.SSHConfig().canonicalize(hostname, options, domains)
        self._real_name = hostname
        if self._reads_twice:
            self._read(file)

    def words(self, key: str, usual: Iterable[str] = ()) -> list[str]:
        """Return the words of the setting `key`, given in lower case, or `usual` if it is unset."""
        return self._found.get(key, list(usual))

    def get(self, key: str, usual: str = "") -> str:
        """Return the first word of the setting `key`, or `usual` if it is unset."""
        return self.words(key, [usual])[0]

    @property
    def hostname(self) -> str:
        """The name or address to connect to, after HostName and canonicalisation."""
        return self._real_name or _fill(self.get("hostname", "%h"), {"h": self._name}).lower()

    @property
    def user(self) -> str:
        """The user to log in as, by default the local one."""
        return self.get("user") or getpass.getuser()

    @property
    def port(self) -> int:
        """The port to connect to, by default 22. A bad one raises ValueError."""
        text = self.get("port", "22")
        if not 0 < (port := 22 if text == "ssh" else int(text)) < 65536:
            raise ValueError(f"there is no port {port}")
        return port

    def expand(self, text: str) -> str:
        """Fill in ssh's tokens, such as %h, in `text`. An unknown one raises ValueError."""
        if "%" not in text:
            return text
        local = socket.gethostname()
        connection = f"{local}{self.hostname}{self.port}{self.user}"
        tokens = {
            "C": hashlib.sha1(connection.encode(), usedforsecurity=False).hexdigest(),
            "d": Path.home(),
            "h": self.hostname,
            "i": os.getuid() if hasattr(os, "getuid") else 0,
            "k": self.get("hostkeyalias").lower() or self._name,
            "L": local.partition(".")[0],
            "l": local,
            "n": self._name,
            "p": self.port,
            "r": self.user,
            "u": getpass.getuser(),
        }
        return _fill(text, tokens)

    def files(self, key: str, usual: Iterable[str]) -> tuple[Path, ...]:
        """Return the paths that the setting `key` lists, with tokens, ${VAR} and ~ expanded."""

        def variable(match: re.Match[str]) -> str:
            return os.environ.get(match[1], match[0])

        names = (self.expand(name) for name in self.words(key, usual) if name.lower() != "none")
        return tuple(Path(re.sub(r"\$\{(\w+)\}", variable, name)).expanduser() for name in names)

    def _read(self, file: Path, depth: int = 0) -> None:
        if depth > MOST_NESTING:
            raise ValueError(f"{file} includes itself")
        applies = True
        for line in _lines(file):
            if not (match := _SETTING.fullmatch(line)):
                continue
            key, words = match[1].lower(), _words(match[2])
            if key == "host":
                applies = fits(words, self._real_name or self._name)
            elif key == "match":
                applies = self._matches(words)
            elif applies and key == "include":
                for pattern in words:
                    path = Path("~/.ssh").expanduser() / Path(pattern).expanduser()
                    for name in sorted(glob.glob(str(path))):  # noqa: PTH207  (it is absolute)
                        self._read(Path(name), depth + 1)
            elif applies and words:
                self._set(key, [match[2].strip()] if key == "proxycommand" else words)

    def _set(self, key: str, words: list[str]) -> None:
        if key == "identityfile":
            self._found[key] = list(dict.fromkeys([*self.words(key), *words]))
        elif key not in _PROXIES or not _PROXIES & self._found.keys():
            self._found.setdefault(key, words)

    def _matches(self, words: list[str]) -> bool:
        rest = iter(words)
        for word in rest:
            criterion, _, argument = word.removeprefix("!").partition("=")
            criterion = criterion.lower()
            if criterion in ("all", "canonical", "final"):
                self._reads_twice |= criterion == "final"
                holds: bool | None = criterion == "all" or self._real_name is not None
            else:
                holds = self._holds(criterion, argument or next(rest, ""))
            if holds is None or holds == word.startswith("!"):
                return False
        return True

    def _holds(self, criterion: str, argument: str) -> bool | None:
        """Return whether a Match criterion holds, or None for one that only ssh can judge."""
        match criterion:
            case "host" | "originalhost":
                name = self.hostname if criterion == "host" else self._name.lower()
                return fits(argument.lower().split(","), name)
            case "user" | "localuser":
                user = self.user if criterion == "user" else getpass.getuser()
                return fits(argument.split(","), user)
            case "exec":
                quiet, command = subprocess.DEVNULL, self.expand(argument)
                done = subprocess.run(
                    command, shell=True, stdin=quiet, stdout=quiet, timeout=EXEC_S
                )
                return done.returncode == 0
        return None


def fits(patterns: Iterable[str], name: str) -> bool:
    """Whether one of ssh's patterns takes `name`, and no negated one does."""

    def takes(pattern: str) -> bool:
        wild = re.escape(pattern.removeprefix("!")).replace(r"\*", ".*").replace(r"\?", ".")
        return bool(re.fullmatch(wild, name))

    fitting = list(filter(takes, patterns))
    return bool(fitting) and not any(each.startswith("!") for each in fitting)


def _lines(file: Path) -> list[str]:
    data = file.read_bytes() if file.is_file() else b""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell's > writes
    return data.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines()


def _fill(text: str, tokens: Mapping[str, object]) -> str:
    def value(match: re.Match[str]) -> str:
        if match[1] != "%" and match[1] not in tokens:
            raise ValueError(f"{match[0]} means nothing in {text!r}")
        return str(tokens.get(match[1], "%"))

    return re.sub("%(.)", value, text)


def _words(text: str) -> list[str]:
    """Without quotes, and up to a comment. Windows paths keep their backslashes."""
    words = []
    for word in _WORD.findall(text):
        if word.startswith("#"):
            break
        words.append(re.sub(r""""([^"]*)"|'([^']*)'|\\( )""", r"\1\2\3", word))
    return words
