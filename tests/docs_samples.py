"""The synthetic files that commands in the docs name, where a page does not make its own."""

import numpy as np
from scipy.io import savemat, wavfile

TIME = 1e-5 * np.arange(120)
MICROPHONES = 0.04 * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2)) @ [1, 1j]


def line(angles_deg, elements=8):
    return np.exp(-1j * np.pi * np.outer(range(elements), np.sin(np.radians(angles_deg))))


def snapshots(angles_deg=(-20, 15), count=200):
    return line(angles_deg) @ noise(len(angles_deg), count) + 0.1 * noise(8, count)


def ringdown():
    return np.exp(-2000 * TIME) * np.cos(2 * np.pi * 7000 * TIME) + 1e-3 * noise(120).real


def matrix():
    return ringdown()[np.add.outer(range(6), range(8))]


def table(header, *columns):
    return lambda path: np.savetxt(path, np.c_[columns], "%.6g", ",", header=header, comments="")


def antenna(index):
    """A reference at broadside and then a source, as a tone."""
    x = line(np.repeat([0, 25], 1000), 4) * np.exp(0.1j * np.arange(2000)) + 0.05 * noise(4, 2000)
    return lambda path: x[index].astype(np.complex64).tofile(path)


def talk(path):
    hertz = np.fft.rfftfreq(8000, 1 / 16000)
    lead = MICROPHONES @ [np.sin(np.radians(40)), np.cos(np.radians(40))] / 343
    sound = np.fft.irfft(noise(len(hertz)) * np.exp(2j * np.pi * np.outer(lead, hertz)))
    sound = sound / sound.std() + 0.05 * noise(4, 8000).real
    wavfile.write(path, 16000, (3000 * sound.T).astype(np.int16))


ELEMENT, SLOT = np.arange(32) // 2 % 4, np.arange(32.0)
PACKETS = line([25], 4)[ELEMENT, 0] * np.exp(0.3j * SLOT) + 0.05 * noise(5, 32)

WRITERS = {
    "packets.npy": lambda path: np.save(path, PACKETS),
    "slots.csv": table("element,time", ELEMENT, SLOT),
    "snapshots.mat": lambda path: savemat(path, {"X": snapshots()}),
    "snapshots.npy": lambda path: np.save(path, snapshots()),
    "reference.npy": lambda path: np.save(path, snapshots([0])),
    "covariance.npy": lambda path: np.save(path, snapshots() @ snapshots().conj().T / 200),
    **{f"rx{index}.dat": antenna(index) for index in range(4)},
    "matrix.npy": lambda path: np.save(path, matrix()),
    "capture.mat": lambda path: savemat(path, {"H": matrix(), "gain": 3}),
    "series.npy": lambda path: np.save(path, ringdown()),
    "ringdown.csv": table("time (s),volts", TIME, ringdown()),
    "scope.csv": table("x-axis,1,2\nsecond,Volt,Volt", TIME, ringdown(), -ringdown()),
    "fid.csv": table("re,im", ringdown(), np.roll(ringdown(), -3)),
    "positions.csv": table("x,y", -0.5 * np.arange(8), np.zeros(8)),
    "microphones.csv": table("x,y", *MICROPHONES.T),
    "talk.wav": talk,
}
