"""Reads the maps that calibration made of where the survey sees."""

import pyarrow as pa

from pysso.store import Session


def read_maps(db: Session, exposures: pa.Table) -> dict[str, pa.Table]:
    """Return the tables `maps` and `stations`, as `sensitivity_from` takes them, for a table of exposures."""
    stations = db.shared("stations", lambda: db.fetch("sensitivity/all_stations"))
    if not len(stations):
        return {"maps": stations, "stations": stations}
    return {
        "maps": db.fetch("sensitivity/maps", {"new_exposures": exposures.select(["exposure_id"])}),
        "stations": stations,
    }
