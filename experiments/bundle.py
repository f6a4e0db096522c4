"""A user's scheme as files, which another process or another machine can load."""

import pickle
import sys
import uuid
from pathlib import Path
from types import ModuleType

from pydantic import BaseModel, ConfigDict

from controller.planning.planner import reread_schemes
from controller.te import plugins
from controller.te.model import Scheme
from experiments import source
from topos.errors import InputError

_PICKLED = """# swanbed wrote this for a function that it was given as a scheme.
import pickle
import sys

if sys.version_info[:2] != {version}:
    raise RuntimeError("only Python {version[0]}.{version[1]} can load this saved function")
SCHEME = pickle.loads({data!r})
"""


class Bundle(BaseModel):
    """The files of a scheme by name: first its own, and then those that it imports beside it."""

    model_config = ConfigDict(frozen=True, ser_json_bytes="hex", val_json_bytes="hex")

    files: dict[str, bytes]

    def unpacked(self, scheme: str, folder: Path) -> str:
        """Return a name for `scheme` in this process, writing it into `folder` if need be."""
        file, name = plugins.file_of(scheme) or ("", None)
        reread_schemes()  # a worker may have run an earlier text of the same file
        if plugins.given_function(scheme) or (file and self._is_in(Path(file).parent)):
            return scheme
        return str(self.write(folder)) + (f":{name}" if name else "")

    def write(self, folder: Path) -> Path:
        """Write the files into `folder`, and return the path of the scheme's own."""
        for name, text in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text)
        return folder / next(iter(self.files))

    @property
    def digest(self) -> str:
        """A hash of the files' contents."""
        return source.digest_of(self.files.values())

    def stored(self, scheme: str, folder: Path) -> str:
        """Keep the files within `folder`, and return the name of `scheme` relative to it."""
        _, name = plugins.file_of(scheme) or ("", None)
        file = self.write(folder / "schemes" / self.digest).relative_to(folder).as_posix()
        return f"{file}:{name}" if name else file

    def _is_in(self, folder: Path) -> bool:
        try:
            return all((folder / name).read_bytes() == text for name, text in self.files.items())
        except OSError:
            return False


def bundle_of(scheme: str) -> Bundle | None:
    """Bundle a scheme that is a file or a function. Others are installed wherever they run."""
    if function := plugins.given_function(scheme):
        text = _PICKLED.format(version=sys.version_info[:2], data=_pickled(function)).encode()
        return Bundle(files={f"{source.digest_of([text])}.py": text})
    if not (own := plugins.file_of(scheme)):
        return None
    folder, files = Path(own[0]).parent, dict(plugins.sources(own[0]))
    for file in sorted(source.imported_by([folder / name for name in files], folder)):
        if file.is_relative_to(folder) and source.is_local(file):
            files.setdefault(file.relative_to(folder).as_posix(), file.read_bytes())
    return Bundle(files=files)


def files_of(scheme: str) -> Bundle | None:
    """Bundle a scheme only if it is a file."""
    return bundle_of(scheme) if plugins.file_of(scheme) else None


def identity_of(scheme: str) -> str:
    """Return a text that changes with a scheme's code and imports, and not with where they are."""
    if plugins.given_function(scheme):
        return uuid.uuid4().hex  # nothing shows whether a function is still the same
    if own := plugins.file_of(scheme):
        folder, name = Path(own[0]).parent, own[1]
        files = [folder / each for each in plugins.sources(own[0])]
    elif entry := plugins.installed().get(scheme):
        folder, name = None, entry.value
        files = source.package_files(entry.module.partition(".")[0])
    else:
        return scheme
    every = {*files, *source.imported_by(files, folder)}
    return f"{source.digest_of(file.read_bytes() for file in every)}:{name}"


def _pickled(scheme: Scheme) -> bytes:
    """The other process may not be able to import the user's modules, so they go by value."""
    import cloudpickle

    local = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and module.__name__ == name
        if (file := vars(module).get("__file__")) and source.is_local(file)
    ]
    try:
        for module in local:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(scheme))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"the scheme cannot be sent to another process ({error}); put it in a file"
        ) from None
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)
