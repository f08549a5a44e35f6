"""The keys that belong to a file, and not to what it declares."""

from typing import Any

FORMAT = 1


def without_file_keys(data: Any) -> Any:
    """The keys without `format`, and without those starting `x-`, which only hold anchors."""
    if not isinstance(data, dict):
        return data
    if (version := data.get("format", FORMAT)) not in (FORMAT, str(FORMAT)):
        remedy = "upgrade commonwatt" if isinstance(version, int) and version > FORMAT else f"write {FORMAT}"
        raise ValueError(f"this version reads only format {FORMAT}; {remedy}")
    return {key: value for key, value in data.items() if key != "format" and not str(key).startswith("x-")}
