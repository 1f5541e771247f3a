"""Writes one complex ``(element, sample)`` array in each format, with that format's own library."""

import h5py
import numpy as np
import scipy.io
import sigmf


def samples(elements=4, count=50, seed=0):
    """Whole numbers, which every format holds exactly."""
    real, imaginary = np.random.default_rng(seed).integers(-100, 100, (2, elements, count))
    return real + 1j * imaginary


def pairs(x, dtype="<i2"):
    return np.stack([x.real, x.imag], axis=-1).astype(dtype)


def compound(x, names=("real", "imag"), part="<f8"):
    return np.ascontiguousarray(pairs(x, part)).view([(name, part) for name in names])[..., 0]


def write_hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, **options)


def write_mat73(path, variables):
    """As MATLAB does: a banner, reversed axes, compounds, and a group for a struct."""

    def write(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field in value.items():
                write(node, *field)
        else:
            stored = np.atleast_2d(value).T
            node = group.create_dataset(
                name, data=compound(stored) if np.iscomplexobj(stored) else stored
            )
        node.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for variable in variables.items():
            write(file, *variable)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_sigmf(path, x, datatype="cf32_le", part="<f4"):
    data = path.with_suffix(".sigmf-data")
    pairs(x.T, part).tofile(data)
    fields = {"core:datatype": datatype, "core:num_channels": len(x)}
    recording = sigmf.SigMFFile(data_file=data, global_info=fields)
    recording.add_capture(0)
    recording.tofile(path)


# File name: how to write it, and the options that reading it takes.
WRITERS = {
    "c.npy": (np.save, {}),
    "fortran.npy": (lambda p, x: np.save(p, np.asfortranarray(x)), {}),
    "big_endian.npy": (lambda p, x: np.save(p, x.astype(">c8")), {}),
    "pairs.npy": (lambda p, x: np.save(p, pairs(x)), {"dtype": "iq"}),
    "plain.npz": (lambda p, x: np.savez(p, x=x, rate=5e6, note="roof"), {}),
    "packed.npz": (lambda p, x: np.savez_compressed(p, x=x, y=-x), {"variable": "x"}),
    "v4.mat": (lambda p, x: scipy.io.savemat(p, {"x": x}, format="4"), {}),
    "v6.mat": (lambda p, x: scipy.io.savemat(p, {"x": x, "rate": 5e6, "note": "roof"}), {}),
    "v7.mat": (lambda p, x: scipy.io.savemat(p, {"x": x}, do_compression=True), {}),
    "v73.mat": (lambda p, x: write_mat73(p, {"x": x, "rate": 5e6}), {}),
    "struct.mat": (
        lambda p, x: scipy.io.savemat(p, {"run": {"rx": {"iq": x}, "other": -x}}),
        {"variable": "run.rx.iq"},
    ),
    "struct73.mat": (
        lambda p, x: write_mat73(p, {"run": {"rx": {"iq": x}, "other": -x}}),
        {"variable": "run.rx.iq"},
    ),
    "complex.h5": (lambda p, x: write_hdf5(p, {"run/iq": x, "rate": 5e6}), {}),
    "gzip.h5": (lambda p, x: write_hdf5(p, {"x": x}, chunks=(3, 7), compression="gzip"), {}),
    "compound.hdf5": (lambda p, x: write_hdf5(p, {"x": compound(x)}), {}),
    "upper.hdf5": (lambda p, x: write_hdf5(p, {"x": compound(x, ("I", "Q"), ">i2")}), {}),
    "imag_first.h5": (lambda p, x: write_hdf5(p, {"x": compound(1j * x.conj(), ("im", "re"))}), {}),
    "interleaved.h5": (
        lambda p, x: write_hdf5(p, {"x": pairs(x).reshape(len(x), -1)}),
        {"dtype": "iq"},
    ),
    "savetxt.txt": (np.savetxt, {}),
    "savetxt.csv": (lambda p, x: np.savetxt(p, x, delimiter=",", header="roof"), {}),
}
