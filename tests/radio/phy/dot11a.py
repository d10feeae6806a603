"""A thin 802.11a receiver around our kernels, so that signals we did not make can judge them."""

import numpy as np

from rpnc.radio.phy import channel, mapping, ofdm, tracking
from rpnc.radio.phy.codes.convolutional.chain import BitChain
from rpnc.radio.phy.codes.convolutional.viterbi import viterbi
from rpnc.radio.phy.scrambler import scrambling
from rpnc.radio.phy.waveform import TONES, smoothing_basis

# Clause 17.3.3: the long training symbol, from tone -26 to 26.
_SIGNS = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
LTS = np.array([{"+": 1, "-": -1, "0": 0}[_SIGNS[k + 26]] if abs(k) <= 26 else 0 for k in TONES], np.complex64)
RATES = {
    0b1101: (1, "1/2"),
    0b1111: (1, "3/4"),
    0b0101: (2, "1/2"),
    0b0111: (2, "3/4"),
    0b1001: (4, "1/2"),
    0b1011: (4, "3/4"),
}
_PILOT_COLUMNS, _PILOT_SIGNS = np.arange(48, 52), np.array([1, 1, 1, -1])
_EARLY = 4


def _lts_at(samples, near):
    bins = np.zeros(64, complex)
    bins[TONES] = LTS
    match = np.abs(np.correlate(samples[near + 150 : near + 360], np.fft.ifft(bins), "valid"))
    return near + 150 + int(np.argmax(match[:-64] + match[64:]))


def _bits(rows, first, response, noise, tone_bits, code_rate, count):
    """A tail of zeros ends in the state that the encoder began in, so it decodes as tail-biting."""
    planes = mapping.single_soft(
        rows, first, response, np.full(48, 1 / noise, np.float32), 25 * noise * tone_bits, tone_bits
    )
    soft = BitChain(tone_bits, code_rate).deinterleave(planes)[: 2 * count]
    return viterbi(np.concatenate([soft, np.full(-2 * count % 8, -60, np.int8)]))


def _channel(rows, response, noise):
    pilots = tracking.pilots_of(rows, _PILOT_COLUMNS, (1 - 2.0 * scrambling(127, 127)).astype(np.float32))
    pilots = pilots * (_PILOT_SIGNS * response[48:52].conj())[:, None]
    blocks = np.pad(pilots, ((0, 0), (0, -len(rows) % 8)), "edge").reshape(4, -1, 8).mean(axis=2).astype(complex)
    gain, omega, drift, wander = tracking.track(blocks, TONES[48:52], np.full(4, 1 / noise), 1e-4)
    start = (response[:48] * np.exp(1j * np.angle(gain.sum()))).astype(np.complex64)
    return channel.expand(start, omega, drift, wander, len(rows))


def receive(samples, near):
    """The frame whose short training begins near a sample: its PSDU, its rate in Mbit/s and its CFO in cycles."""
    at = _lts_at(samples, near)
    coarse = np.angle(np.vdot(samples[at - 130 : at - 50], samples[at - 114 : at - 34])) / (2 * np.pi * 16)
    turn = np.vdot(samples[at : at + 64], samples[at + 64 : at + 128]) * np.exp(-2j * np.pi * 64 * coarse)
    cfo = coarse + np.angle(turn) / (2 * np.pi * 64)
    gain = 1 / np.sqrt(64 * np.mean(np.abs(samples[at : at + 128]) ** 2))

    def spectra(offset, count):
        rows = ofdm.to_spectra(samples, at + offset - _EARLY, count, 0j, float(cfo), float(gain), 0.0)
        return rows * np.complex64(np.exp(-2j * np.pi * cfo * offset))

    training = np.concatenate([spectra(0, 1), spectra(64, 1)])
    noise = float(np.mean(np.abs(training[0] - training[1]) ** 2)) / 2 + 1e-4
    basis = smoothing_basis(np.full(52, 2.0))
    response = channel.fit_response(training, np.array([LTS, LTS]), basis, 0.0, 0.0, float(_EARLY), noise)[0]

    signal = _bits(spectra(144, 1), 0, _channel(spectra(144, 1), response, noise), noise, 1, "1/2", 24)
    tone_bits, code_rate = RATES[int("".join(map(str, signal[:4])), 2)]
    length, symbol_bits = int(signal[5:17] @ 2 ** np.arange(12)), BitChain(tone_bits, code_rate).symbol_bits
    count = 16 + 8 * length + 6
    rows = spectra(144, 1 + -(-count // symbol_bits))
    bits = _bits(rows[1:], 1, _channel(rows, response, noise), noise, tone_bits, code_rate, count)
    seed = next(seed for seed in range(128) if (scrambling(seed, 7) == bits[:7]).all())
    plain = bits ^ scrambling(seed, bits.size)
    return np.packbits(plain[16 : 16 + 8 * length], bitorder="little").tobytes(), symbol_bits // 4, cfo
