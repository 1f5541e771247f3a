"""A synthetic dataset of two talkers in a reverberant room, simulated by pyroomacoustics.

pip install pyroomacoustics
python make_dataset.py rooms
evalframe run dataset=rooms
"""

import argparse
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import yaml
from scipy.io import wavfile

import evalframe as ef

RATE, SECONDS, SNR_DB = 16000, 2, 20
ROOM = (6, 5, 3)  # all lengths are metres
CENTRE = np.array([2.8, 2.4, 1.2])
DISTANCE = 1.5
MICROPHONES = ef.Array.circular(6, radius=0.045).positions


def talker(rng):
    """A stand-in for speech: syllables of a quarter second, each with its own gliding pitch."""
    length, harmonics = RATE // 4, np.arange(1, 25)[:, None]
    syllables = []
    for _ in range(4 * SECONDS):
        pitch = np.linspace(*rng.uniform(100, 250, 2), length)
        phase = 2 * np.pi * np.cumsum(pitch) / RATE
        voice = (rng.random(harmonics.shape) * np.sin(harmonics * phase)).sum(axis=0)
        syllables.append(rng.random() * np.hanning(length) * voice)
    return np.concatenate(syllables)


def record(rng, angles_deg, reverberation_s):
    """Samples ``(sample, microphone)``. The azimuth runs from +y towards +x."""
    absorption, order = pra.inverse_sabine(reverberation_s, ROOM)
    room = pra.ShoeBox(ROOM, fs=RATE, materials=pra.Material(absorption), max_order=order)
    room.add_microphone_array((CENTRE + MICROPHONES).T)
    for angle in np.radians(angles_deg):
        place = CENTRE + DISTANCE * np.array([np.sin(angle), np.cos(angle), 0])
        room.add_source(place, signal=talker(rng))
    room.simulate()
    sound = room.mic_array.signals.T[: SECONDS * RATE]
    sound = sound / sound.std() + 10 ** (-SNR_DB / 20) * rng.standard_normal(sound.shape)
    return (sound / np.abs(sound).max()).astype(np.float32)


def make_dataset(folder, count, reverberation_s):
    rng, recordings = np.random.default_rng(0), []
    folder.mkdir(parents=True)
    for index in range(count):
        first = rng.uniform(-180, 180)
        angles = np.round([first, (first + rng.uniform(40, 180) + 180) % 360 - 180], 1)
        wavfile.write(folder / f"room{index}.wav", RATE, record(rng, angles, reverberation_s))
        recordings.append({"path": f"room{index}.wav", "angle_deg": angles.tolist()})
    descriptor = {
        "description": f"Two synthetic talkers in a room that reverberates for {reverberation_s} s",
        "synthetic": True,
        "speed": pra.constants.get("c"),
        "array": MICROPHONES.round(6).tolist(),
        "recordings": recordings,
    }
    text = yaml.safe_dump(descriptor, sort_keys=False, default_flow_style=None)
    (folder / "dataset.yaml").write_text(text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a new folder")
    parser.add_argument("--recordings", type=int, default=12)
    parser.add_argument("--reverberation", type=float, default=0.3, help="RT60, in seconds")
    options = parser.parse_args()
    if options.folder.exists():
        parser.error(f"{options.folder} exists already; name a new folder")
    make_dataset(options.folder, options.recordings, options.reverberation)
