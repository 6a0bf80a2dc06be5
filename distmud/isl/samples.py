"""Raw samples on their way to a centralized detector."""

import numpy as np

from distmud.arrays import ComplexArray, FloatArray
from distmud.isl.quantiser import NARROW_STEPS, Quantiser
from distmud.isl.wire import Header, Wire
from distmud.simd import tiles


class SampleCodec:
    """One satellite's samples. Both ends know each RE's power from the channel, so no scale is sent.

    Args:
        signal_power: (N,), over a noise of 1.
    """

    def __init__(self, signal_power: FloatArray, bits: int) -> None:
        self.wire = Wire("samples", Quantiser.for_samples(bits))
        # Floats need no scaling, and float32 then arrives bit for bit.
        power = np.full(len(signal_power), 2.0) if bits == 32 else 1 + signal_power
        self._deviation = np.sqrt(power / 2).astype(np.float32)[:, None]
        self._restored = self._deviation
        self.noise_variance = 1 + power * self.wire.quantiser.step**2 / 12
        if bits < 4:  # so coarse a quantiser also shrinks the signal, by its mean square error (Bussgang)
            error = NARROW_STEPS[bits][1]
            self._restored = self._deviation / (1 - error)
            self.noise_variance = 1 + power * error / (1 - error)

    def encode(self, header: Header, samples: ComplexArray) -> bytes:
        """`samples` is (N, T)."""
        return self.wire.encode(header, tiles.tiled(samples.view(np.float32) / self._deviation, width=tiles.OCTET))

    def decode(self, message: bytes, header: Header, symbols: int) -> ComplexArray:
        values = tiles.empty(tiles.tile_count(2 * symbols, tiles.OCTET), len(self._deviation), width=tiles.OCTET)
        self.wire.decode(message, header, values)
        flat = tiles.vectors(values)[:, :, 0].T.copy().view(np.float32)[:, : 2 * symbols]
        return np.asarray((flat * self._restored).view(np.complex64))


def message_size(resources: int, symbols: int, bits: int) -> int:
    return Wire("samples", Quantiser.for_samples(bits)).size(resources * tiles.padded(2 * symbols))
