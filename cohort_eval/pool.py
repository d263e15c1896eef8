"""Dask graphs for one round of work, and the scheduler that runs them."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

from dask.local import get_sync
from dask.task_spec import DataNode, Task, TaskRef

T = TypeVar("T")

_FAN_IN = 8


@dataclass(frozen=True)
class Pool:
    """`get` is a Dask scheduler: the calling thread by default, threads, or a cluster's `client.get`."""

    get: Callable[..., Any] = get_sync

    @classmethod
    def threads(cls, workers: int | None = None) -> Self:
        from dask.threaded import get

        return cls(partial(get, num_workers=workers))

    def map(self, function: Callable[..., T], calls: Iterable[Sequence[Any]]) -> list[T]:
        graph = _graph(Task(_key(function), function, *arguments) for arguments in calls)
        return list(self.get(graph, list(graph))) if graph else []

    def reduce(
        self, chunk: Callable[[Any], T], combine: Callable[[Sequence[T]], T], blocks: Iterable[Any]
    ) -> T:
        """Combine `chunk(block)` over one block or more, in a tree whose shape no scheduler can change."""
        # What the two functions hold travels once to each worker, not with each task.
        shared = DataNode(f"shared-{uuid.uuid4().hex}", _Reduction(chunk, combine))
        level = _graph(Task(_key(_tally_block), _tally_block, TaskRef(shared.key), block) for block in blocks)
        graph = {shared.key: shared, **level}
        while len(keys := list(level)) > 1:
            groups = ([shared.key, *keys[i : i + _FAN_IN]] for i in range(0, len(keys), _FAN_IN))
            level = _graph(Task(_key(_combine), _combine, *map(TaskRef, group)) for group in groups)
            graph |= level
        return self.get(graph, keys)[0]


@dataclass(frozen=True, eq=False)
class _Reduction:
    chunk: Callable[[Any], Any]
    combine: Callable[[Sequence[Any]], Any]


def _tally_block(reduction: _Reduction, block: Any) -> Any:
    return reduction.chunk(block)


def _combine(reduction: _Reduction, *parts: Any) -> Any:
    return reduction.combine(parts)


def _graph(tasks: Iterable[Task]) -> dict[Any, Any]:
    return {task.key: task for task in tasks}


def _key(function: Callable[..., Any]) -> str:
    return f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
