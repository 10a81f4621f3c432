"""A recording through the soft receiver's block. It prints the events as JSON.

python tools/benchmarks/speed_block.py FILE PLAN RATE
"""

import sys

import gr_crtpulse
from gr_crtpulse.imports import gr, load


def main() -> None:
    """Run the flowgraph to the end of a ci16 file."""
    blocks, graph = load("blocks"), gr.top_block()
    receiver = gr_crtpulse.SoftReceiver(sys.argv[2], float(sys.argv[3]), format="cs16")
    sink = gr_crtpulse.EventSink(lambda event: print(event.to_json()))
    source = blocks.file_source(2 * gr.sizeof_short, sys.argv[1], False)
    source.set_min_output_buffer(1 << 18)
    graph.connect(source, receiver)
    graph.msg_connect(receiver, "events", sink, "events")
    gr_crtpulse.run(graph)


if __name__ == "__main__":
    main()
