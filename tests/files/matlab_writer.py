"""Files laid out as MATLAB writes them. SciPy writes version 7, but not 7.3."""

import h5py
import numpy as np
from scipy.io import savemat
from scipy.sparse import issparse

CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def cell(*values):
    return np.fromiter(values, object, len(values))[None]


def save_mat(path, version, **values):
    if version == "v7":
        return savemat(path, values, do_compression=True)
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in values.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        return file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def put(group, name, value):
    if isinstance(value, dict):
        item = classed(group.create_group(name), "struct")
        for field, entry in value.items():
            put(item, field, entry)
    elif isinstance(value, str):
        item = classed(group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "u2")[:, None]), "char")
    elif issparse(value):
        item = classed(group.create_group(name), class_of(value))
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        item["jc"] = value.indptr.astype("u8")
        if value.nnz:
            item["ir"] = value.indices.astype("u8")
            item["data"] = stored(value.data)
    elif value.size == 0:
        item = classed(group.create_dataset(name, data=np.array(value.shape, "u8")), class_of(value))
        item.attrs["MATLAB_empty"] = np.uint8(1)
    elif value.dtype.names:
        item = classed(group.create_group(name), "struct")
        for field in value.dtype.names:
            references(item, field, value[field])
    elif value.dtype.hasobject:
        item = classed(references(group, name, value), "cell")
    else:
        item = classed(group.create_dataset(name, data=stored(value)), class_of(value))
    return item


def references(group, name, entries):
    store = group.file.require_group("#refs#")
    dataset = group.create_dataset(name, entries.shape[::-1], h5py.ref_dtype)
    for place in np.ndindex(entries.shape):
        dataset[place[::-1]] = put(store, str(len(store)), entries[place]).ref
    return dataset


def stored(array):
    array = np.ascontiguousarray(array.T)
    if array.dtype.kind == "c":
        return array.view([("real", array.real.dtype), ("imag", array.real.dtype)])
    return array.astype("u1") if array.dtype == bool else array


def class_of(array):
    return CLASSES.get(array.real.dtype.name, array.real.dtype.name)


def classed(item, kind):
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item
