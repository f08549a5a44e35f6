"""A heat pump, with the tank or the room that it serves."""

from typing import Literal, Self

from pydantic import model_validator

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Device, Site
from commonwatt.community.devices.efficiency import COP, DerivedCOP, audited_cop, cop_on
from commonwatt.community.devices.room import Room
from commonwatt.community.devices.tank import Tank
from commonwatt.community.spec import Id, Positive
from commonwatt.community.store import Store, constant


class HeatPump(Device):
    """Turns electricity into heat, or cold, for either a tank or a room.

    Attributes:
        id: Its name within the building.
        power_kw: The most electricity that it draws.
        cop: The heat for each kWh of electricity: a series, or `{source, sink}` to derive it from the weather.
        mode: Whether it heats or cools.
        tank: The tank that it fills, if it has no `room`.
        room: The room that it keeps comfortable, if it has no `tank`.
    """

    id: Id = "heat_pump"
    power_kw: Positive
    cop: COP
    mode: Literal["heating", "cooling"] = "heating"
    tank: Tank | None = None
    room: Room | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.tank is None) == (self.room is None):
            raise ValueError("give either a tank or a room; to serve both, declare two heat pumps")
        if self.mode == "cooling" and isinstance(self.cop, DerivedCOP):
            raise ValueError("a COP is derived only for heating; for cooling, give it as a number or a series")
        return self

    def store(self, site: Site) -> Store:
        zeros = constant(site.horizon.steps, 0.0)
        power_kw, cop = (
            constant(site.horizon.steps, self.power_kw),
            cop_on(self.cop, site.horizon, self.room.outdoor_c if self.room else None),
        )
        pump = Store(self.id, "wear", 0, power_kw, zeros, zeros, zeros, zeros, zeros, kind="heat_pump", cop=cop)
        if self.room is not None:
            return self.room.heated_by(pump, site, self.mode == "cooling")
        assert self.tank is not None
        return self.tank.heated_by(pump, site.horizon)

    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        dispatch.check_powers(auditor, self.power_kw, 0.0)
        cop = audited_cop(self.cop, auditor.horizon, self.room.outdoor_c if self.room else None)
        if self.room is not None:
            return self.room.audit(
                cop * dispatch.charge_kw, cop * self.power_kw, self.mode == "cooling", dispatch, auditor
            )
        assert self.tank is not None
        return self.tank.audit(cop * dispatch.charge_kw, auditor)
