"""Count a field's fast tracklets, true and false, without trails and with them.

    python benchmarks/trails.py FIELD FOLDER

FIELD is from `make_sky.py`. Its trails are made up here, with an error of 0.1″ plus 2.5″ times `mag_err`, and one in
twenty of the others is a streak. FOLDER gets the two stores, which are run as far as the tracklets.
"""

from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import typer

from pysso import Survey
from pysso.runtime.arrow import floats

MOTIONS = """
WITH seen AS (
    SELECT *, coalesce(lag(detection_id) OVER visits, lead(detection_id) OVER visits) AS partner
    FROM truth JOIN found USING (detection_id)
    WINDOW visits AS (PARTITION BY object_id, night ORDER BY mjd_utc)
)
SELECT
    found.*,
    (a.ra - b.ra) * cos(radians(a.dec)) * exposure_s / 24 / nullif(a.mjd_utc - b.mjd_utc, 0) AS east,
    (a.dec - b.dec) * exposure_s / 24 / nullif(a.mjd_utc - b.mjd_utc, 0) AS north
FROM found
JOIN exposures USING (exposure_id)
LEFT JOIN seen AS a ON a.detection_id = found.detection_id AND a.object_id >= 0
LEFT JOIN seen AS b ON b.detection_id = a.partner
ORDER BY found.detection_id
"""
COUNTS = """
WITH judged AS (
    SELECT count(truth.object_id) = count(*) AND min(truth.object_id) = max(truth.object_id) AS is_true
    FROM tracklets JOIN tracklet_detections USING (tracklet_id) LEFT JOIN truth USING (detection_id)
    WHERE rate_east_deg_day ^ 2 + rate_north_deg_day ^ 2 > 1
    GROUP BY tracklet_id
)
SELECT
    count(*) FILTER (is_true) AS n_true, count(*) FILTER (NOT is_true) AS n_false,
    (SELECT cpu_s FROM stage_status WHERE stage = 'tracklets') AS cpu_s
FROM judged
"""


def with_trails(field: Path) -> pa.Table:
    """Return the field's detections with trails. An object that is seen only once in a night gets a star's."""
    db, rng = duckdb.connect(), np.random.default_rng(0)
    for name, file in (("found", "detections.parquet"), ("truth", "truth/detections.parquet")):
        db.read_parquet(str(field / file)).create_view(name)
    db.read_csv(str(field / "exposures.csv")).create_view("exposures")
    rows = db.sql(MOTIONS).to_arrow_table()
    true = np.array([floats(rows, "east"), floats(rows, "north")])
    streaks = rng.normal(0, 4, true.shape) * (rng.random(len(rows)) < 0.05)
    trail = np.where(np.isnan(true), streaks, true) + rng.normal(size=true.shape) * (
        0.1 + 2.5 * floats(rows, "mag_err")
    )
    rows = rows.drop_columns(["east", "north"]).append_column("trail_length_arcsec", [np.hypot(*trail)])
    return rows.append_column("trail_angle_deg", [np.degrees(np.arctan2(*trail))])


def main(field: Path, folder: Path) -> None:
    truth = duckdb.read_parquet(str(field / "truth/detections.parquet")).filter("object_id >= 0").to_arrow_table()
    for name, detections in (("plain", field / "detections.parquet"), ("trailed", with_trails(field))):
        survey = Survey.create(folder / f"{name}.duckdb", "solar-system", settings={"calibrate.enabled": False})
        survey.ingest(field / "exposures.csv", detections)
        survey.run("tracklets", jobs=1)
        print(name, "over 1° a day:", survey.sql(COUNTS, tables={"truth": truth}).to_pylist()[0])


if __name__ == "__main__":
    typer.run(main)
