"""Lets a command take a pipe, or `-` for standard input, where it takes a file."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from app.cli.common import FAILED, fail
from app.intake.files.unpack import read_chunks

_STANDARD_INPUT = Path("/dev/stdin")


@contextmanager
def as_files(given: Sequence[Path]) -> Iterator[list[Path]]:
    """Gives, for each input, a regular file that can be read any number of times.

    A pipe can be read only once, so it is copied to a private folder, under its own name.
    """
    paths = [_STANDARD_INPUT if path == Path("-") else path for path in given]
    streams = [path for path in paths if path == _STANDARD_INPUT or not path.is_file()]
    if not streams:
        yield paths
        return
    for stream in streams:
        if streams.count(stream) > 1:
            fail(f"{stream} is given twice, but it can be read only once")
    with TemporaryDirectory(prefix="mifir-") as folder:
        yield [
            _copy_stream(path, Path(folder, str(index), path.name)) if path in streams else path
            for index, path in enumerate(paths)
        ]


@contextmanager
def as_file(given: Path) -> Iterator[Path]:
    """Does what `as_files` does, for a single input."""
    with as_files([given]) as (file,):
        yield file


def chunks_of(path: Path) -> Iterator[bytes]:
    """Yields the file's bytes in chunks. The file is opened when the first chunk is asked for."""
    with path.open("rb") as file:
        yield from read_chunks(file)


def _copy_stream(stream: Path, copy: Path) -> Path:
    """Copies a pipe or standard input to the path `copy`, and returns that path."""
    is_standard_input = stream == _STANDARD_INPUT
    if is_standard_input and sys.stdin is None:
        fail("standard input is closed")
    try:
        copy.parent.mkdir()
        with (
            nullcontext(sys.stdin.buffer) if is_standard_input else stream.open("rb") as source,
            copy.open("wb") as target,
        ):
            shutil.copyfileobj(source, target)
    except OSError as error:
        fail(f"cannot copy {stream} to a temporary file: {error.strerror}", FAILED)
    # An empty stream most likely means that the program before the pipe failed. Stop here, so that
    # the hub does not record an empty submission.
    if not copy.stat().st_size:
        fail(f"nothing came from {stream}")
    return copy
