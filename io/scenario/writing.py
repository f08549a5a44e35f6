"""Writes scenario files that are pleasant to read and to edit."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml

from commonwatt.community.collector import gc_paused
from commonwatt.community.file_keys import FORMAT

_Base: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class _Dumper(_Base):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _moment(dumper: _Dumper, moment: datetime) -> Any:
    return dumper.represent_str(moment.isoformat(" ", "auto" if moment.second else "minutes"))


_Dumper.add_representer(datetime, _moment)


def write_scenario(path: Path, keys: Mapping[str, Any], comment: str) -> None:
    """Plain data as YAML, under a comment and the format number, with each device on a line of its own."""
    with gc_paused():
        body = yaml.dump(
            {"format": FORMAT, **keys},
            Dumper=_Dumper,
            sort_keys=False,
            default_flow_style=None,
            width=1000,
            allow_unicode=True,
        )
    path.write_text("".join(f"# {line}\n" for line in comment.splitlines()) + body, encoding="utf-8")
