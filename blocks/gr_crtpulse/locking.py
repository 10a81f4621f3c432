"""Carrying on through a flowgraph's ``lock()`` and ``unlock()``.

GNU Radio stops every block for a lock just as for the end, and 3.10 empties every buffer at the unlock. It
tells a block of neither, and gives it no way to reach the blocks before it. So ``lock``, ``unlock`` and
``connect`` are wrapped here, to take note of what they do.
"""

import time
import weakref
from typing import Any

from gr_crtpulse.imports import gr

#: A block's name and port, and the name and port of the one that it feeds.
Edge = tuple[str, ...]

_SETTLE_S = 0.02

_own_connect, _own_unlock = gr.hier_block2.connect, gr.top_block.unlock
#: For each lock that is held: the flowgraph, and our blocks that it stopped.
_locks: list[tuple[Any, list[Any]]] = []
_started: "weakref.WeakSet[Any]" = weakref.WeakSet()
_connected: "weakref.WeakSet[Any]" = weakref.WeakSet()
#: During an unlock, for each input: the edges that led to it, and how many items it would have had in all.
_due: dict[str, tuple[set[Edge], float | None]] = {}


def holds(top_block: Any, block: Any) -> bool:
    """Tell whether a block is in a flowgraph that has been started."""
    edges = _edges(top_block.edge_list() + top_block.msg_edge_list())
    return bool(_names(block) & {name for edge in edges for name in edge[::2]})


def note_start(block: Any) -> None:
    """Note a block that a lock may stop. If no start follows that, its ``_end_after_lock`` is called."""
    _started.add(block)


def is_locked(block: Any) -> bool:
    """Tell whether a block is being stopped only for a lock."""
    return any(block in blocks for _, blocks in tuple(_locks))


def lost_at_unlock(block: Any, taken: int) -> int | None:
    """Return how many items a block that is starting again will never get, or None if that is unknown.

    ``taken`` is how many it had read when it was stopped.
    """
    edges = {
        edge
        for top_block, blocks in tuple(_locks)
        if block in blocks
        for edge in _edges(top_block.edge_list())
    }
    for name in _names(block) & _due.keys():
        before, due = _due[name]
        if due is not None and abs(due - round(due)) < 1e-3 and before == _leading_to(name, edges):
            return round(due) - taken if round(due) >= taken else None
    return None


def _names(block: Any) -> set[str]:
    return {block.alias(), block.identifier()}


def _edges(listing: str) -> set[Edge]:
    lines = (line.rsplit("->", 1) for line in listing.splitlines())
    return {(*start.rsplit(":", 1), *end.rsplit(":", 1)) for start, end in lines}


def _leading_to(name: str, edges: set[Edge]) -> set[Edge]:
    last = {edge for edge in edges if edge[2] == name}
    return last.union(*(_leading_to(edge[0], edges) for edge in last))


def _items_due(edge: Edge, edges: set[Edge]) -> float | None:
    """Count what has been written to an edge, and what the items that wait before it would have added."""
    if (block := next((one for one in tuple(_connected) if edge[0] in _names(one)), None)) is None:
        return None
    waiting = set()
    for before in (each for each in edges if each[2] == edge[0]):
        if (due := _items_due(before, edges)) is None:
            return None
        waiting.add(due - block.nitems_read(int(before[3])) + block.history() - 1)
    # Branches that lose unequally no longer line up.
    if len(waiting) > 1:
        return None
    return float(block.nitems_written(int(edge[1])) + sum(waiting) * block.relative_rate())


def _connect(graph: Any, *ends: Any) -> None:
    _own_connect(graph, *ends)
    blocks = (end[0] if isinstance(end, tuple | list) else end for end in ends)
    _connected.update(block for block in blocks if hasattr(block, "nitems_written"))


def _lock(top_block: Any) -> None:
    _locks.append((top_block, [one for one in tuple(_started) if one.running and holds(top_block, one)]))
    top_block.__getattr__("lock")()


def _unlock(top_block: Any) -> None:
    mine = [lock for lock in _locks if lock[0] is top_block]
    blocks = mine[0][1] if len(mine) == 1 else []
    try:
        edges, counted = _edges(top_block.edge_list()), None
        # A lock does not wait for the blocks to stop.
        while blocks and (counted != _due or any(block.running for block in blocks)):
            counted = dict(_due)
            time.sleep(_SETTLE_S)
            _due.update({edge[2]: (_leading_to(edge[2], edges), _items_due(edge, edges)) for edge in edges})
        _own_unlock(top_block)  # it returns once they have started again
    finally:
        _due.clear()
        _locks[:] = [lock for lock in _locks if lock is not mine[-1]] if mine else _locks
    # Some may have been disconnected, or the flowgraph stopped. Senders go first.
    for block in sorted(blocks, key=lambda block: (block._input is not None, block._output is None)):
        block._end_after_lock()


gr.hier_block2.connect = _connect
gr.top_block.lock, gr.top_block.unlock = _lock, _unlock
