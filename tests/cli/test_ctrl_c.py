import os
import select
import signal
import threading

import pytest

from crtpulse_cli.ctrl_c import CtrlC


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_does_not_wake_the_read_still_ends_it(ending):
    reading, writing = os.pipe()
    woken = []

    def silent_pipe():
        threading.Timer(0.05, lambda: signal.pthread_kill(threading.get_ident(), ending)).start()
        try:
            yield select.select([reading], [], [])
        finally:
            woken.append(not select.select([reading], [], [], 0)[0])

    rescue = threading.Timer(20, os.write, (writing, b"x"))
    rescue.start()
    before = signal.getsignal(ending)
    with pytest.raises(KeyboardInterrupt), CtrlC() as ctrl_c:
        chunks = list(ctrl_c.guard(silent_pipe()))
    rescue.cancel()
    os.close(reading)
    os.close(writing)
    assert (chunks, woken) == ([], [True])
    assert signal.getsignal(ending) is before
