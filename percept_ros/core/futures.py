"""Runs a function on an executor, or at once where there is none."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import TypeVar

T = TypeVar("T")


def submit(executor: Executor | None, function: Callable[[], T]) -> "Future[T]":
    """Returns the future result of `function`. Without an executor, it is done on return."""
    if executor is not None:
        return executor.submit(function)
    future: Future[T] = Future()
    future.set_result(function())
    return future
