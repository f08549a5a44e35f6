"""A synthetic community that needs no files."""

from commonwatt import Community
from commonwatt.examples.synthetic import PARKING, RETAILERS, blocks, heading


def synthetic_community(buildings: int, seed: int = 0, parking: bool = False, mixed_tariffs: bool = False) -> Community:
    """The community that `generate` writes, in memory."""
    tariffs = [{"import_price": bought, "export_price": sold} for bought, sold in RETAILERS]
    declared = [
        {
            "id": name,
            "load": block.load_kw[row],
            "pv": block.pv_kw[row],
            "tariff": tariffs[retailer] if retailer else {},
            "parking": PARKING if parking else None,
            "batteries": block.batteries(row),
            "evs": block.evs(row),
        }
        for block in blocks(buildings, seed, mixed_tariffs)
        for row, (name, retailer) in enumerate(zip(block.ids, block.retailer, strict=True))
    ]
    return Community.model_validate({**heading(buildings, seed), "buildings": declared})
