"""Runs an importer as the command does, and reads what it wrote."""

from dataclasses import dataclass

import pandas as pd
from typer.testing import CliRunner

import commonwatt
from commonwatt.cli.main import app
from commonwatt.community.errors import noted_warnings


@dataclass
class Imported:
    community: commonwatt.Community
    buses: pd.DataFrame
    branches: pd.DataFrame
    notes: pd.DataFrame
    warnings: list[str]

    def warned(self, *words):
        return any(all(word in warning for word in words) for warning in self.warnings)


def imported(kind, source, output, *options):
    with noted_warnings() as warnings:
        run = CliRunner().invoke(
            app, ["import", kind, str(source), "-o", str(output), *options], catch_exceptions=False
        )
    assert run.stdout.strip() == str(output / "community.yaml")
    tables = (pd.read_csv(output / f"{name}.csv", index_col=0) for name in ("buses", "branches", "notes"))
    return Imported(commonwatt.load(output / "community.yaml"), *tables, warnings)
