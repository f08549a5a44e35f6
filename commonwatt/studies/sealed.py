"""Checkpoint files: JSON that is replaced in one step, with a checksum of its content and its name."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from commonwatt.community.result import FORMAT
from commonwatt.io.results import read_json

CHECKSUM = "checksum"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()


def write_sealed(path: Path, content: Mapping[str, Any]) -> None:
    unfinished, whole = path.with_name(f"{path.name}.part"), {"format": FORMAT, **content}
    with unfinished.open("w", encoding="utf-8") as stream:
        stream.write(json.dumps(whole | {CHECKSUM: digest([path.name, whole])}))
        stream.flush()
        os.fsync(stream.fileno())
    unfinished.replace(path)


def read_sealed(path: Path) -> dict[str, Any] | None:
    """None if it is absent or damaged. A file of the first release has no checksum. A later format is refused."""
    try:
        stored = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        return None
    if stored["format"] > FORMAT:
        return read_json(path)
    content = {key: value for key, value in stored.items() if key != CHECKSUM}
    return stored if CHECKSUM not in stored or stored[CHECKSUM] == digest([path.name, content]) else None
