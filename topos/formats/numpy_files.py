"""Matrices in NumPy's `.npy` and `.npz` files. Nothing is ever unpickled."""

import io
import math
import warnings
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from topos.errors import InputError, unknown
from topos.formats.numeric import as_series
from topos.formats.recognition import NPY
from topos.formats.row_order import row_order
from topos.formats.series import check_size
from topos.formats.source import Source
from topos.model import Matrices, Topology
from topos.workloads import Floats


def read_series(source: Source, topology: Topology) -> Matrices:
    """Read an array of n × n, or of steps × n × n, or with a whole matrix in each row."""
    array = read_array(source)
    sites = row_order(source.path, topology, source.options)
    square = (len(sites), len(sites))
    if array.ndim == 3 and array.shape[1:] != square:
        if array.shape[:2] != square:
            raise InputError(f"its shape is {array.shape}, and a matrix here is {square}")
        array = np.moveaxis(array, 2, 0)  # time comes last, as in MATLAB
    return as_series(array.reshape(-1, array.shape[-1]), sites, str(source), source.options)


def read_array(source: Source) -> Floats:
    """The file's array of demands, in the shape that it was saved in."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of old headers
            array = _array(_member(source, source.options.sheet))
    except InputError:
        raise
    except Exception:  # NumPy and zipfile raise whatever a damaged part happens to cause
        raise InputError("the NumPy file is damaged or cut short") from None
    if len(bad := np.argwhere(~((array >= 0) & (array < np.inf)))):
        place = tuple(bad[0].tolist())
        raise InputError(f"a demand must be finite and 0 or more, not {array[place]} at {place}")
    return array


def _member(source: Source, wanted: str | None) -> IO[bytes]:
    if source.data.startswith(NPY):
        return io.BytesIO(source.data)
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    arrays = [name.removesuffix(".npy") for name in archive.namelist()]
    if wanted is None and len(arrays) > 1:
        raise InputError(
            f"which array holds the demands? Name one of {', '.join(map(repr, arrays[:30]))} "
            "with --demands-sheet (`sheet` in a scenario)"
        )
    if wanted is not None and wanted not in arrays:
        raise InputError(unknown("array", wanted, arrays))
    return archive.open(f"{wanted or arrays[0]}.npy")


def _array(file: IO[bytes]) -> Floats:
    """Check the header first: a small file can claim any size."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, kind = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if kind.kind not in "fiu":
        raise InputError(
            "the array does not hold plain numbers, and swanbed never unpickles; "
            "save it again with .astype(float)"
        )
    if not 1 <= len(shape) <= 3 or not math.prod(shape):
        raise InputError(f"its shape is {shape}, which is no matrix and no series of them")
    check_size(math.prod(shape))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False).astype(float)
