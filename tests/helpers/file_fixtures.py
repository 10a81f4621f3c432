import pytest


@pytest.fixture
def file_meta_sink(gnuradio):
    """Records samples with GNU Radio's own sink. ``times`` gives the rx_time at some sample numbers."""
    import pmt
    from gnuradio import blocks, gr

    def record(path, samples, sample_rate, times, detached=False, segment=400, more=None):
        def tag(offset, key, value):
            return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern("radio")))

        tags = [tag(0, "rx_freq", pmt.from_double(433e6))]
        for offset, (whole_s, fraction_s) in times.items():
            tags.append(
                tag(offset, "rx_time", pmt.make_tuple(pmt.from_uint64(whole_s), pmt.from_double(fraction_s)))
            )
        for offset, values in (more or {}).items():
            tags += [tag(offset, key, pmt.from_double(value)) for key, value in values.items()]
        source = blocks.vector_source_c(samples, False, 1, tags)
        sink = blocks.file_meta_sink(
            8, str(path), sample_rate, 1, blocks.GR_FILE_FLOAT, True, segment, pmt.make_dict(), detached
        )
        graph = gr.top_block()
        graph.connect(source, sink)
        graph.run()
        sink.close()
        return path

    return record
