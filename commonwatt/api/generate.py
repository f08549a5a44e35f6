"""Writes a synthetic community, or a bundled example, into a folder."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

from commonwatt.community.errors import InputError
from commonwatt.examples import campus, neighbourhood, synthetic
from commonwatt.examples.forms import SCENARIO, write_inline, write_tabular
from commonwatt.io.scenario.filed_buildings import MAX_BUILDINGS
from commonwatt.io.staging import staged
from commonwatt.markets import KINDS, market_module

_COMMUNITIES = {"neighbourhood": neighbourhood, "campus": campus}
EXAMPLES = (*_COMMUNITIES, *KINDS)
_DEFAULT_BUILDINGS = 10
# Up to here a person might read the files, so they are YAML and CSV.
_READABLE_BUILDINGS = 200
# More would pass the size limit of a YAML file.
_MAX_INLINE_BUILDINGS = 30_000


def generate(
    output: str | PathLike[str],
    buildings: int | None = None,
    seed: int | None = None,
    *,
    example: str | None = None,
    parking: bool = False,
    mixed_tariffs: bool = False,
    heat: bool = False,
    form: Literal["inline", "tabular"] | None = None,
    format: Literal["parquet", "csv"] | None = None,
) -> Path:
    """Writes a synthetic community or a bundled example into a folder, and returns the scenario's file.

    Args:
        output: The folder.
        buildings: How many to draw. The default is 10.
        seed: That of the random numbers. The default is 0.
        example: `neighbourhood`, `campus` or a market's name, in place of a synthetic community.
        parking: Whether drivers pay parking rates.
        mixed_tariffs: Whether the buildings are spread over three retailers.
        heat: Whether to add heat pumps, an appliance and a member's own peak charge.
        form: Buildings in the YAML file or in tables. The default is `inline` up to 200 buildings.
        format: That of the data files. The default is `csv` up to 200 buildings.
    """
    if example is not None:
        if parking or mixed_tariffs or heat or any(option is not None for option in (buildings, seed, form, format)):
            raise InputError("an example is fixed; give --example without the options of a synthetic community")
        return _write_example(Path(output), example)
    buildings, seed = _DEFAULT_BUILDINGS if buildings is None else buildings, seed or 0
    readable = buildings <= _READABLE_BUILDINGS
    form, format = form or ("inline" if readable else "tabular"), format or ("csv" if readable else "parquet")
    _check_options(buildings, seed, form, format)
    heading = synthetic.heading(buildings, seed) | {"defaults": {"parking": synthetic.PARKING} if parking else {}}
    comment = "Synthetic data from `commonwatt generate`: nothing here is measured."
    with staged(Path(output), [SCENARIO], role="scenario") as folder:
        write = write_inline if form == "inline" else write_tabular
        blocks = [replace(block, has_heat=heat) for block in synthetic.blocks(buildings, seed, mixed_tariffs)]
        write(folder, heading, blocks, format, comment)
    return Path(output).expanduser() / SCENARIO


def _check_options(buildings: int, seed: int, form: str, format: str) -> None:
    if not 1 <= buildings <= MAX_BUILDINGS:
        raise InputError(f"--buildings is {buildings}; give 1 to {MAX_BUILDINGS:,}")
    if seed < 0:
        raise InputError(f"--seed is {seed}; give zero or more")
    if form not in ("inline", "tabular"):
        raise InputError(f"--form is {form!r}; choose inline or tabular")
    if format not in ("parquet", "csv"):
        raise InputError(f"--format is {format!r}; choose parquet or csv")
    if form == "inline" and buildings > _MAX_INLINE_BUILDINGS:
        raise InputError(f"--form inline holds at most {_MAX_INLINE_BUILDINGS:,} buildings; choose tabular")


def _write_example(output: Path, example: str) -> Path:
    if example not in EXAMPLES:
        raise InputError(f"unknown example {example!r}; choose one of {', '.join(EXAMPLES)}")
    file = SCENARIO if example in _COMMUNITIES else "scenario.yaml"
    with staged(output, [file], role="scenario") as folder:
        (_COMMUNITIES.get(example) or market_module(example, "example")).write(folder)
    return output.expanduser() / file
