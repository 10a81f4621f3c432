"""The wide recording through the soft receiver's block. It prints the events as JSON.

python tools/benchmarks/speed_block.py FILE
"""

import sys

import gr_crtpulse
from benchmarks.speed_files import WORK
from gr_crtpulse.imports import gr, load


def main() -> None:
    """Run the flowgraph to the end of a ci16 file."""
    blocks, work, graph = load("blocks"), WORK["wide"], gr.top_block()
    receiver = gr_crtpulse.SoftReceiver(work.plan, work.sample_rate)
    sink = gr_crtpulse.EventSink(lambda event: print(event.to_json()))
    source = blocks.file_source(2 * gr.sizeof_short, sys.argv[1], False)
    source.set_min_output_buffer(1 << 18)
    graph.connect(source, blocks.interleaved_short_to_complex(True, False, 32768.0), receiver)
    graph.msg_connect(receiver, "events", sink, "events")
    gr_crtpulse.run(graph)


if __name__ == "__main__":
    main()
