"""NPZ, MAT and HDF5 files: entries see the listed variables, or the only one.

The parts of a struct, a structured array or a group are variables too, with names such as "data.signal".
"""

import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from snoozeboard_core.data import paths
from snoozeboard_core.data.formats.content import FIELDS, Content, Rename, Rules, Value
from snoozeboard_core.data.formats.documents import joined
from snoozeboard_scoring.errors import InvalidData, quoted

# MATLAB writes the time and the platform here.
_MAT_TITLES = {1: b"MATLAB 5.0 MAT-file".ljust(116), 2: b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"}
# These attributes give a variable's type.
_MATLAB_TYPES = ("MATLAB_class", "MATLAB_empty", "MATLAB_int_decode")


def has_variables(head: bytes) -> bool:
    """Return whether an NPY file holds named parts or Python objects, and not one plain array."""
    return head.startswith(b"\x93NUMPY") and any(mark in head[:32] for mark in (b"'descr': [", b"'|O'"))


def has_one_variable(path: Path) -> bool:
    from scipy.io import whosmat

    try:
        return len(whosmat(path)) == 1
    except Exception:  # the reader of arrays says why
        return False


def is_listed(name: str, rules: Rules) -> bool:
    return rules.fields.has(name) or rules.fields.has(name.replace(".", "/"))


def _example(value: Any) -> str:
    if np.prod(shape := np.shape(value)) > 20:
        return f"an array of {' by '.join(map(str, shape))}"
    return " ".join(map(str, np.ravel(value[()] if hasattr(value, "attrs") else value)))


class _Variables:
    def __init__(self, rules: Rules, top: Mapping[str, Any]) -> None:
        self._rules = rules
        found = {name: value for key, each in top.items() for name, value in self._leaves(each, key)}
        self.values = {name: self.value(name, value, only=len(found) == 1) for name, value in found.items()}
        self.needs = [FIELDS] * (len(found) > 1)

    def value(self, name: str, value: Any, *, only: bool = False) -> Value:
        return Value(FIELDS, name, _example(value), only or is_listed(name, self._rules))

    def _leaves(self, value: Any, name: str) -> Iterator[tuple[str, Any]]:
        if parts := value.dtype.names:
            if self._rules.fields.names(name):
                inner = ", ".join(quoted(joined(name, part), 80) for part in parts)
                raise InvalidData(f"has parts in {quoted(name)}. List those that entries may see: {inner}")
            for part in parts:
                yield from self._leaves(value[part], joined(name, part))
        elif value.dtype == object and value.size and all(hasattr(each, "dtype") for each in np.ravel(value)):
            for each in np.ravel(value):
                yield from self._leaves(each, name)
        else:
            yield name, value

    def keeps(self, value: Any, name: str) -> bool:
        return any(self.values[leaf].kept for leaf, _ in self._leaves(value, name))

    def pruned(self, value: Any, name: str) -> Any:
        """Copy an array without its unlisted parts. A view would still hold their bytes."""
        if parts := value.dtype.names:
            listed = (part for part in parts if self.keeps(value[part], joined(name, part)))
            kept = {part: self.pruned(value[part], joined(name, part)) for part in listed}
            types = [(part, each.dtype, each.shape[value.ndim :]) for part, each in kept.items()]
            copy = np.zeros(value.shape, types)
            for part, each in kept.items():
                copy[part] = each
            return copy
        if value.dtype != object or not isinstance(value, np.ndarray):
            return value
        copy = np.array(value)
        for at, each in np.ndenumerate(value):
            if hasattr(each, "dtype"):
                copy[at] = self.pruned(each, name) if self.keeps(each, name) else np.zeros((0, 0))
        return copy

    def kept(self, top: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.pruned(value, name) for name, value in top.items() if self.keeps(value, name)}


def _rewrite_numpy(data: bytes, rules: Rules, target: io.BytesIO) -> _Variables:
    found = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(found, np.ndarray):
        np.save(target, (variables := _Variables(rules, {"": found})).pruned(found, ""))
        return variables
    top = {name: found[name] for name in sorted(found.files)}
    kept = (variables := _Variables(rules, top)).kept(top)
    packed = any(found.zip.getinfo(f"{name}.npy").compress_type != zipfile.ZIP_STORED for name in kept)
    (np.savez_compressed if packed else np.savez)(target, **kept)
    return variables


def _rewrite_mat(data: bytes, rules: Rules, target: io.BytesIO) -> _Variables:
    from scipy.io import loadmat, matlab, savemat

    version = matlab.matfile_version(io.BytesIO(data))[0]
    if version == 2:
        variables = _rewrite_hdf5(data, rules, target, margin=512)
    else:
        # Doubles that MATLAB has stored as small integers stay so, which is how SciPy reads the original.
        top = {name: each for name, each in loadmat(io.BytesIO(data)).items() if not name.startswith("__")}
        kept = (variables := _Variables(rules, top)).kept(top)
        savemat(target, kept, **({"long_field_names": True} if version else {"format": "4"}))
    target.seek(0)
    target.write(_MAT_TITLES.get(version, b""))
    return variables


def _rewrite_hdf5(data: bytes, rules: Rules, target: io.BytesIO, *, margin: int = 0) -> _Variables:
    import h5py

    with h5py.File(io.BytesIO(data)) as source, h5py.File(target, "w", userblock_size=margin) as copy:
        nodes = {"": source}
        source.visititems(nodes.__setitem__)
        top = {path.replace("/", "."): each for path, each in nodes.items() if isinstance(each, h5py.Dataset)}
        variables = _Variables(rules, top)
        for path, node in nodes.items():
            name = path.replace("/", ".")
            if name in top and variables.keeps(node, name):
                if h5py.check_ref_dtype(node.dtype):
                    raise InvalidData(f"has references in {quoted(name)}. Save it as plain arrays")
                value = variables.pruned(np.asarray(node[()], node.dtype), name)
                squeezed = "gzip" if node.compression else None
                copy.create_dataset(path, data=value, compression=squeezed, track_times=False)
        for path, node in nodes.items():
            for key, value in sorted(node.attrs.items()):
                found = variables.value(joined(path.replace("/", "."), key), value)
                exists = not path or path in copy
                if not key.startswith("MATLAB_"):
                    variables.values[found.name] = found
                if exists and (found.kept or key in _MATLAB_TYPES):
                    copy[path or "/"].attrs[key] = value
                elif found.kept and isinstance(node, h5py.Group):
                    copy.create_group(path).attrs[key] = value
    return variables


def rewrite(data: bytes, path: str, rules: Rules, rename: Rename | None) -> Content:
    readers = {".npy": _rewrite_numpy, ".npz": _rewrite_numpy, ".mat": _rewrite_mat}
    try:
        variables = readers.get(paths.ending(path), _rewrite_hdf5)(data, rules, target := io.BytesIO())
    except (InvalidData, MemoryError):
        raise
    except Exception as error:  # each library has several kinds for a damaged file
        raise InvalidData(f"cannot be read as arrays ({error})") from None
    values = list(variables.values.values())
    return Content(target.getvalue(), values, variables.needs, usable=any(value.kept for value in values))
