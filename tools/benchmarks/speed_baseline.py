"""What a user would wire from stock GNU Radio C++ blocks. It stops at the correlations, and decides nothing.

python tools/benchmarks/speed_baseline.py FILE RATE P Q SLOT_S PULSE_S OFFSET_HZ
"""

import sys

from gnuradio import blocks, gr
from gnuradio import filter as filters

_CELLS_PER_SLOT = 8
_BUFFER_ITEMS = 1 << 18


def _correlator_taps(p: int, q: int, source: int) -> list[float]:
    """The schedule is worked out here, so that the baseline pays nothing for importing crtpulse."""
    pulses = {(j * source % p, j * p % q) for j in range(q)}
    taps = [0.0] * (p * q * _CELLS_PER_SLOT)
    taps[::_CELLS_PER_SLOT] = [float((slot % p, slot % q) in pulses) for slot in range(p * q)]
    return taps[::-1]


def main() -> None:
    """Run the flowgraph to the end of a ci16 file."""
    path, p, q = sys.argv[1], int(sys.argv[3]), int(sys.argv[4])
    rate, slot_s, pulse_s, offset_hz = map(float, (sys.argv[2], *sys.argv[5:8]))
    width, decimation = round(pulse_s * rate), round(slot_s * rate / _CELLS_PER_SLOT)
    front = [
        blocks.file_source(2 * gr.sizeof_short, path, False),
        blocks.interleaved_short_to_complex(True, False, 32768.0),
        filters.freq_xlating_fir_filter_ccf(decimation, [1 / width] * width, offset_hz, rate),
        blocks.complex_to_mag_squared(),
    ]
    correlators = [filters.fft_filter_fff(1, _correlator_taps(p, q, source)) for source in range(1, p)]
    for block in front + correlators:
        block.set_min_output_buffer(max(_BUFFER_ITEMS, 8 * p * q * _CELLS_PER_SLOT))
    graph = gr.top_block()
    graph.connect(*front)
    for correlator in correlators:
        graph.connect(front[-1], correlator, blocks.null_sink(gr.sizeof_float))
    graph.run()


if __name__ == "__main__":
    main()
