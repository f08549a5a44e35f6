"""Ids and names come from other people's files. None may steer a terminal, or be beyond what it can encode."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

# Control characters but for tabs and line ends, and those that reverse the direction of text.
_STEERING = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]|\r(?!\n)")
# The progress line, which draws over the one before.
_REDRAWN = re.compile(r"\r[ -~]*\x1b\[K")


def printable(text: str) -> str:
    return _STEERING.sub(lambda found: ascii(found[0])[1:-1], text)


class _PlainText:
    """A stream that spells out control characters. It has no `buffer`, through which Click would go around it."""

    def __init__(self, stream: TextIO) -> None:
        # Rich looks for this name, and draws its bars and colours on the stream itself.
        self.rich_proxied_file = stream

    def write(self, text: str) -> int:
        self.rich_proxied_file.write(text if _REDRAWN.fullmatch(text) else printable(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":
            raise AttributeError(name)
        return getattr(self.rich_proxied_file, name)


@contextmanager
def safe_output() -> Iterator[None]:
    """Covers all that is printed. Text that is handed to Rich needs `printable`."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with redirect_stdout(cast(TextIO, _PlainText(sys.stdout))), redirect_stderr(cast(TextIO, _PlainText(sys.stderr))):
        yield
