"""The flags that say how to read a file, shared by the commands that take one."""

import argparse


def add_file_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("reading the file")
    group.add_argument(
        "--variable",
        metavar="NAME",
        help="which array or recording, where the file holds several: X, capture.iq, run1/iq",
    )
    group.add_argument(
        "--format",
        metavar="NAME",
        help="npy, npz, mat, hdf5, sounder, sigmf, wav, raw or csv, where the file does not tell",
    )
    group.add_argument(
        "--dtype",
        metavar="TYPE",
        help="a raw file's samples: complex64, complex128, or I/Q pairs of int16, int8 or uint8; "
        "iq for a real array whose last axis runs I, Q, I, Q, or whose headings name those parts",
    )
    return group
