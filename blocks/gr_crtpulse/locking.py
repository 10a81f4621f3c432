"""Telling a flowgraph's ``lock()`` from its end.

GNU Radio stops every block for either, and gives a block no way to ask which it was. So ``gr.top_block``'s
``lock`` and ``unlock`` are wrapped here, to note the flowgraphs that are locked.
"""

from contextlib import suppress
from typing import Any

from gr_crtpulse.imports import gr

_locked: list[Any] = []
_own_unlock = gr.top_block.unlock


def is_locked(block: Any) -> bool:
    """Tell whether a block that is being stopped will start again, once its flowgraph is reconfigured."""
    return any(holds(top_block, block) for top_block in tuple(_locked))


def holds(top_block: Any, block: Any) -> bool:
    """Tell whether a block is in a flowgraph that has been started."""
    edges = (top_block.edge_list() + top_block.msg_edge_list()).replace("->", "\n")
    return bool({block.alias(), block.identifier()} & {end.rpartition(":")[0] for end in edges.splitlines()})


def _lock(top_block: Any) -> None:
    _locked.append(top_block)
    top_block.__getattr__("lock")()


def _unlock(top_block: Any) -> None:
    try:
        _own_unlock(top_block)  # it returns once the blocks have stopped
    finally:
        with suppress(ValueError):
            _locked.remove(top_block)


gr.top_block.lock, gr.top_block.unlock = _lock, _unlock
