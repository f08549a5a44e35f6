"""The faults of declared data in a file, where a series may also take the form `{file: ...}`."""

from typing import Any

from pydantic import BaseModel, ValidationError

from commonwatt.community.faults import FAULTS_SHOWN as FAULTS_SHOWN
from commonwatt.community.faults import explained
from commonwatt.community.faults import models_in as models_in
from commonwatt.community.faults import unknown_key as unknown_key
from commonwatt.community.series import SpotPrice
from commonwatt.community.time_of_use import TimeOfUse
from commonwatt.io.reader.sources import FileSeries
from commonwatt.io.scenario.yaml_file import Place

SERIES_FORMS: tuple[type[BaseModel], ...] = (FileSeries, TimeOfUse, SpotPrice)


def faults(error: ValidationError, model: type[BaseModel], data: Any) -> dict[Place, str]:
    """The faults in `data`, by place."""
    return {place: fault for place, (_, fault) in explained(error, model, data, SERIES_FORMS).items()}
