"""MAT-files from v4 to v7.3, with the axes that MATLAB shows. ``a.b`` is a struct's field."""

import math
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatReadError

from evalframe.readers._hdf5 import Hdf5Array, hdf5_file, summary
from evalframe.readers._stored import (
    NUMERIC_KINDS,
    ConvertedArray,
    LoadedArray,
    ReversedAxes,
    Shape,
    StoredArray,
    as_numbers,
    centred,
    check_loadable,
    choose_variable,
)

NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
OTHER_CLASSES = {"char": "text", "cell": "a cell array", "sparse": "a sparse matrix"}
TOO_LARGE_FIX = "a MAT-file before v7.3 cannot be sliced, so save it with save(..., '-v7.3')"
# What SciPy's reader raises on a damaged file.
READ_ERRORS = (MatReadError, OSError, ValueError, TypeError, IndexError, KeyError, zlib.error)


def open_mat(path: Path, variable: str | None) -> StoredArray:
    variable = variable and variable.strip("/").replace("/", ".")
    with path.open("rb") as file:
        banner = file.read(32)
    if banner.startswith(b"MATLAB 7.3") or h5py.is_hdf5(path):
        stored = _open_v73(path, variable)
    else:
        check_loadable(path, path.stat().st_size, TOO_LARGE_FIX)
        stored = _open_classic(path, variable)
    if stored.dtype.kind in "fc":
        return stored
    # MATLAB's users mostly mean doubles, also where the file holds integers.
    doubles = ConvertedArray(stored, lambda values: values.astype(np.float64))
    doubles.written_as = stored.dtype
    return doubles


def _describe(matlab_class: str) -> str:
    return OTHER_CLASSES.get(matlab_class, f"a MATLAB {matlab_class}")


def _open_classic(path: Path, variable: str | None) -> StoredArray:
    summaries: dict[str, Shape | str] = {}
    fields: dict[str, Any] = {}
    classes: dict[str, str] = {}
    for name, shape, matlab_class in _scipy(whosmat, path):
        if name.startswith("__"):  # MATLAB's own workspace for objects and function handles
            continue
        classes[name] = matlab_class
        summaries[name] = shape if matlab_class in NUMERIC_CLASSES else _describe(matlab_class)
        if matlab_class == "struct" and (variable is None or variable.split(".")[0] == name):
            fields.update(_fields(name, _scipy(loadmat, path, variable_names=[name])[name]))
    summaries.update({name: _classic_summary(value) for name, value in fields.items()})
    name = choose_variable(path, summaries, variable)
    if name in fields:
        return _of_its_class(fields[name], _field_type(path, name, fields[name]))
    # The header does not say whether the numbers are complex, so this is their least size.
    check_loadable(f"{path}: {name!r}", 8 * math.prod(map(int, summaries[name])), TOO_LARGE_FIX)
    values = _scipy(loadmat, path, variable_names=[name])[name]
    return _of_its_class(values, np.dtype(classes[name].replace("logical", "bool")))


def _of_its_class(values: NDArray[Any], declared: np.dtype[Any]) -> StoredArray:
    """Before v7.3, MATLAB stores whole-numbered doubles as small integers, unsigned ones too."""
    if values.dtype.kind == "c":
        return LoadedArray(centred(as_numbers(values), declared))
    return LoadedArray(as_numbers(values.astype(declared) if values.dtype.kind == "u" else values))


def _field_type(path: Path, name: str, values: NDArray[Any]) -> np.dtype[Any]:
    """SciPy tells a field's class only by casting to it, which drops any imaginary part."""
    if values.dtype.kind not in "uc" or (values.real < 0).any():
        return values.dtype
    root = name.split(".")[0]
    with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
        cast = _scipy(loadmat, path, variable_names=[root], mat_dtype=True)[root]
    field: NDArray[Any] = dict(_fields(root, cast))[name]
    return field.dtype


def _scipy(read: Any, path: Path, **options: Any) -> Any:
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            # SciPy only warns of a variable that it cannot read, and returns a string for it.
            warnings.filterwarnings("error", "Unreadable variable")
            return read(file, **options)
    except (*READ_ERRORS, Warning) as error:
        raise ValueError(f"{path} is truncated or damaged, or is not a MAT-file: {error}") from None


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    yield name, value
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())


def _classic_summary(value: Any) -> Shape | str:
    if not isinstance(value, np.ndarray):
        return _describe("sparse")
    if value.dtype.kind in NUMERIC_KINDS:
        return tuple(value.shape)
    if value.dtype.names:
        return _describe("struct" if value.size == 1 else "struct array")
    return _describe("char" if value.dtype.kind == "U" else "cell")


def _open_v73(path: Path, variable: str | None) -> StoredArray:
    with hdf5_file(path) as file:
        nodes = dict(_nodes(file, ""))
        summaries = {name: _v73_summary(node) for name, node in nodes.items()}
        name = choose_variable(path, summaries, variable)
        if nodes[name].attrs.get("MATLAB_empty"):
            return LoadedArray(np.empty(tuple(map(int, summaries[name]))))
        return ReversedAxes(Hdf5Array(path, nodes[name].name, nodes[name]))


def _nodes(group: h5py.Group, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, node in group.items():
        if not name.startswith("#"):  # "#refs#" holds the contents of cell arrays
            yield prefix + name, node
            if isinstance(node, h5py.Group) and _class_of(node) == "struct":
                yield from _nodes(node, f"{prefix}{name}.")


def _class_of(node: Any) -> str:
    if "MATLAB_sparse" in node.attrs:
        return "sparse"
    found = node.attrs.get("MATLAB_class", "struct" if isinstance(node, h5py.Group) else "double")
    return found.decode() if isinstance(found, bytes) else str(found)


def _v73_summary(node: Any) -> Shape | str:
    if _class_of(node) not in NUMERIC_CLASSES:
        return _describe(_class_of(node))
    if node.attrs.get("MATLAB_empty"):  # such a dataset holds its dimensions
        return tuple(map(int, node[()]))
    if h5py.check_ref_dtype(node.dtype):
        return "a field of a struct array"
    found = summary(node)
    return found if isinstance(found, str) else found[::-1]
