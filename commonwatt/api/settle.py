"""Bills a stored result again, under another rule or on metered actuals."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal, get_args

import pandas as pd

from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.parameters import Rule
from commonwatt.community.pieces import PIECE_ROWS
from commonwatt.community.result import Result
from commonwatt.community.settlement.again import SETTLEMENT_WARNINGS, settle_again, stored_parameters
from commonwatt.community.settlement.records import require_billed_plan
from commonwatt.io.actuals import read_actuals
from commonwatt.io.results import read_result, result_names, staged, write_result


def settle(
    result: Result | str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    rule: Rule | None = None,
    no_one_worse_off: bool | None = None,
    actuals: pd.DataFrame | str | PathLike[str] | None = None,
    format: Literal["parquet", "csv"] = "parquet",
) -> Result:
    """Bills a plan again without solving. An option left at None stays as the result has it.

    Args:
        result: A plan, or its folder.
        output: A folder to write the new result to. A large one then stays there, and each table is read when it
            is first used.
        rule: The rule that splits the money, as in `Sharing`.
        no_one_worse_off: Whether transfers lift each member to what it would pay alone.
        actuals: Every building's metered net load: a file, or a DataFrame in kW with a time index and a column per
            building.
        format: That of the tables in `output`: `parquet` or `csv`.
    """
    if rule is not None and rule not in get_args(Rule):
        raise InputError(f"rule: {rule!r} is not a settlement rule; choose one of {', '.join(get_args(Rule))}")
    stored = result if isinstance(result, Result) else read_result(result)
    require_billed_plan(stored)
    params = stored_parameters(stored)
    guarantee = params.no_one_worse_off if no_one_worse_off is None else no_one_worse_off
    params = replace(params, rule=rule or params.rule, no_one_worse_off=guarantee)
    actual_kw = None if actuals is None else read_actuals(actuals, list(stored.bills["building"]), params.horizon)
    settled = settle_again(stored, params, actual_kw)
    for note in settled.summary["warnings"]:
        if note.startswith(SETTLEMENT_WARNINGS):
            warnings.warn(note, CommonwattWarning, stacklevel=2)
    if output is None or len(stored.bills) * params.horizon.steps <= PIECE_ROWS:
        settled = Result(settled.summary, dict(settled.tables))
    if output is None:
        return settled
    with staged(Path(output), result_names(format)) as folder:
        write_result(settled, folder, format)
    # The folder that a large result reads its tables from may be the one just replaced.
    return settled if isinstance(settled.tables, dict) else Result(settled.summary, read_result(output).tables)
