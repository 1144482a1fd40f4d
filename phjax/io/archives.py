"""The zip archive that holds a document and the arrays of its draws."""

import io
import zipfile
from pathlib import PurePosixPath

import numpy as np

DOCUMENT = "phjax.json"
_NETCDF = "draws.nc"  # versions 1 and 2 hold every array in this
_TYPES = {"float64": "<f8", "int64": "<i8"}
Arrays = dict[str, np.ndarray]


def packed(text: str, arrays: Arrays) -> bytes:
    """An archive in which each array is split into planes: first bytes, second bytes, and so on.

    The draws of one number lie side by side. They share their leading bytes, which then compress.
    """
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as members:
        members.writestr(DOCUMENT, text)
        for name, array in arrays.items():
            kind = "int64" if array.dtype.kind == "i" else "float64"
            planes = np.ascontiguousarray(array, _TYPES[kind])[..., None].view(np.uint8).T
            with members.open(f"{kind}/{name}.npy", "w") as member:
                np.save(member, np.ascontiguousarray(planes), allow_pickle=False)
    return archive.getvalue()


def arrays_in(members: zipfile.ZipFile) -> Arrays:
    """The arrays of an archive of any version, by name."""
    if _NETCDF in members.namelist():
        return _of_netcdf(members.read(_NETCDF))
    arrays = {}
    for path in map(PurePosixPath, members.namelist()):
        if kind := _TYPES.get(path.parent.name):
            planes = np.load(io.BytesIO(members.read(str(path))), allow_pickle=False)
            arrays[path.stem] = np.ascontiguousarray(planes.T).view(kind).squeeze(-1)
    return arrays


def _of_netcdf(content: bytes) -> Arrays:
    from scipy.io import netcdf_file

    with netcdf_file(io.BytesIO(content), mmap=False) as file:
        return {
            name: variable.data.astype(int if variable.typecode() == "i" else float)
            for name, variable in file.variables.items()
        }
