"""Products of a complex matrix with a vector, laid out for vector instructions.

A matrix is a flat array of alternating real and imaginary parts, and is never copied. Its rows
start ``stride`` numbers apart, so a stride of 2 makes a Hankel matrix of a vector. Four rows go
at once, which shares each load of the vector.
"""

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel


@kernel(fastmath=True, allocates=False)
def multiply(flat: Reals, stride: int, for_real: Reals, for_imag: Reals, out: Complexes) -> None:
    """Set ``out`` to X t, where ``for_real`` and ``for_imag`` hold conj(t) and 1j conj(t)."""
    last = len(out) - 1
    for i in range(0, len(out), 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a, b, c, d = flat[i * stride :], flat[j * stride :], flat[k * stride :], flat[m * stride :]
        a_re = a_im = b_re = b_im = c_re = c_im = d_re = d_im = 0.0
        for n in range(len(for_real)):
            re, im = for_real[n], for_imag[n]
            a_re, a_im = a_re + a[n] * re, a_im + a[n] * im
            b_re, b_im = b_re + b[n] * re, b_im + b[n] * im
            c_re, c_im = c_re + c[n] * re, c_im + c[n] * im
            d_re, d_im = d_re + d[n] * re, d_im + d[n] * im
        out[m], out[k] = complex(d_re, d_im), complex(c_re, c_im)
        out[j], out[i] = complex(b_re, b_im), complex(a_re, a_im)


@kernel(allocates=False)
def fill_gram(flats: Reals, spread: Reals, grams: Complexes) -> None:
    """Set each of ``grams`` to X X^H, of which only half is computed."""
    stride = spread.shape[1]
    for index in range(len(flats)):
        flat, gram = flats[index], grams[index]
        for i in range(len(gram)):
            row = flat[i * stride : (i + 1) * stride]
            for n in range(stride // 2):
                spread[0, 2 * n], spread[0, 2 * n + 1] = -row[2 * n + 1], row[2 * n]
            multiply(flat, stride, row, spread[0], gram[i, : i + 1])
            for j in range(i):
                gram[j, i], gram[i, j] = gram[i, j], gram[i, j].conjugate()
            gram[i, i] = gram[i, i].real


@kernel(fastmath=True, allocates=False)
def multiply_adjoint(
    flat: Reals, stride: int, v: Complexes, for_real: Reals, for_imag: Reals
) -> None:
    """Form t = X^H v as `multiply` takes it."""
    for n in range(len(for_real)):
        for_real[n] = for_imag[n] = 0.0
    last = len(v) - 1
    for i in range(0, len(v), 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a, b, c, d = flat[i * stride :], flat[j * stride :], flat[k * stride :], flat[m * stride :]
        p, q = v[i], v[j] if j > i else 0j
        r, s = v[k] if k > j else 0j, v[m] if m > k else 0j
        for n in range(len(for_real)):
            e, f, g, h = a[n], b[n], c[n], d[n]
            for_real[n] += e * p.real + f * q.real + g * r.real + h * s.real
            for_imag[n] += e * p.imag + f * q.imag + g * r.imag + h * s.imag
    for n in range(0, len(for_real), 2):
        re, im = for_real[n] + for_imag[n + 1], for_imag[n] - for_real[n + 1]
        for_real[n], for_real[n + 1], for_imag[n], for_imag[n + 1] = re, -im, im, re
