"""Writes traces as RENEW's Sounder does. It shares no code with the reader, which it checks."""

from dataclasses import dataclass

import h5py
import numpy as np

LTS_BELOW, LTS_ABOVE = "++--++-+-++++++--++-+-++++", "+--++-+-+-----++--+-+-++++"
RATE_HZ = 5e6


def pilot_spectrum(size):
    """DC first: the 802.11a long training symbol for 64 tones, else a Zadoff-Chu sequence."""
    spectrum = np.zeros(size, complex)
    if size == 64:
        spectrum[-26:] = [1 if sign == "+" else -1 for sign in LTS_BELOW]
        spectrum[1:27] = [1 if sign == "+" else -1 for sign in LTS_ABOVE]
    else:
        n = np.arange(3 * size // 4 + 1)
        spectrum[n - len(n) // 2] = np.exp(-1j * np.pi * n * (n + 1) / len(n))
    return spectrum


@dataclass(frozen=True)
class Radio:
    fft_size: int = 64
    cyclic_prefix: int = 16
    repetitions: int = 10
    padding: int = 160

    @property
    def slot_length(self):
        return 2 * self.padding + self.repetitions * (self.fft_size + self.cyclic_prefix)

    def receive(self, channels, delays=0.0, offset_hz=0.0, noise=0.0, seed=0):
        """Slots ``(frame, port, sample)`` for ``(frame, port)`` channels; delays are in samples."""
        size, period = self.fft_size, self.fft_size + self.cyclic_prefix
        now = np.arange(self.slot_length)
        since = now - self.padding - np.broadcast_to(delays, channels.shape[1])[:, None]
        tones = np.fft.fftfreq(size, 1 / size)
        within = since % period - self.cyclic_prefix
        waves = np.exp(2j * np.pi * within[..., None] * tones / size) @ pilot_spectrum(size) / size
        sent = waves * (since >= 0) * (since < self.repetitions * period)
        slots = channels[..., None] * sent * np.exp(2j * np.pi * offset_hz / RATE_HZ * now)
        rng = np.random.default_rng(seed)
        return slots + noise * (rng.normal(size=slots.shape) + 1j * rng.normal(size=slots.shape))

    def write(self, path, *slots, frames=None, year=2022, per_radio=1, ports=None, **attributes):
        """One pilot slot for each of ``slots``. ``ports`` is (first here, total in the run)."""
        samples = np.stack(slots, axis=1)[:, None]
        written, _, count, here, length = samples.shape
        pilot = np.fft.ifft(pilot_spectrum(self.fft_size)).astype(np.complex64)
        values = {
            "FREQ": 3.6e9,
            "RATE": RATE_HZ,
            "SLOT_SAMP_LEN" if year > 2021 else "SYMBOL_LEN": length,
            "PREFIX_LEN": self.padding,
            "POSTFIX_LEN": self.padding,
            "FFT_SIZE": self.fft_size,
            "CP_LEN": self.cyclic_prefix,
            "OFDM_PILOT": _alternating(pilot),
            "PILOT_NUM": count,
            "BS_FRAME_SCHED": "BG" + "P" * count + "GG",
            "BS_ANT_NUM_PER_CELL": str(here),
            "BS_CH_PER_RADIO": per_radio,
        }
        if year > 2020:
            first, total = ports or (0, here)
            spectrum = pilot_spectrum(self.fft_size)
            stored = np.fft.fftshift(spectrum) if year > 2021 else spectrum
            values |= {"ANT_OFFSET": first, "ANT_NUM": here, "ANT_TOTAL": total}
            values |= {"RECIPROCAL_CALIB": 0, "OFDM_PILOT_F": _alternating(stored)}
        else:
            values["BS_NUM_ANT"] = here
        with h5py.File(path, "w") as file:
            data = file.create_group("Data")
            for name, value in (values | attributes).items():
                if value is not None:
                    data.attrs.create(name, np.atleast_1d(value).tolist(), dtype=_type(value, year))
            dataset = data.create_dataset(
                "Pilot_Samples",
                (frames or written, 1, count, here, 2 * length),
                ">i2",
                chunks=(1, 1, 1, 1, 2 * length),
                maxshape=(None, 1, count, here, 2 * length),
            )
            dataset[:written] = np.round(32768 * _alternating(samples))
        return path


def _alternating(values):
    return np.stack([values.real, values.imag], axis=-1).reshape(*values.shape[:-1], -1)


def _type(value, year):
    if isinstance(value, str):
        return h5py.string_dtype("ascii")
    return (">u4" if year > 2021 else ">i4") if isinstance(value, int) else ">f8"
