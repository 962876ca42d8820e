"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TextIO


def text_stream(binary: Any) -> TextIO:
    """Decodes a buffered binary stream as UTF-8, or as its byte-order mark says."""
    start = binary.peek(4)[:4]
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        encoding = "utf-32"
    elif start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    else:
        encoding = "utf-8-sig"
    return io.TextIOWrapper(binary, encoding=encoding, errors="replace")


@contextmanager
def replacing_binary(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once the block has ended without error."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """As `replacing_binary`, for text."""
    with replacing_binary(path) as file:
        yield codecs.getwriter("utf-8")(file, "replace")  # type: ignore[misc]
