"""Search real ZTF alerts, and score `p_real` against the names of known objects that the alerts carry.

ALERTS is a flat table of alerts with `ssnamenr`. The search never reads that column.
"""

import json
from pathlib import Path
from typing import Annotated

import typer
from commands import pysso

# A linkage with no named detection cannot be judged. Any other is true if one named object made 80% of it.
JUDGED = """
    WITH owners AS (
        SELECT linkage_id, object_name, count(*) AS n_owned
        FROM linkage_detections JOIN observed_detections USING (detection_id)
        WHERE object_name IS NOT NULL
        GROUP BY linkage_id, object_name
        QUALIFY row_number() OVER (PARTITION BY linkage_id ORDER BY count(*) DESC, object_name) = 1
    ),
    judged AS (SELECT *, 5 * n_owned >= 4 * n_detections AS is_true FROM linkages LEFT JOIN owners USING (linkage_id))
"""
QUERIES = {
    "by p_real": """
        SELECT
            len(list_filter([0.01, 0.1, 0.5, 0.9, 0.99], lambda edge: p_real >= edge)) AS band, count(*) AS linkages,
            round(avg(p_real), 4) AS mean_p_real, round(sum(p_real), 1) AS expected, count_if(is_true) AS true
        FROM judged WHERE is_true IS NOT NULL GROUP BY band ORDER BY band""",
    "in all": """
        SELECT
            count(*) AS linkages, count(*) - count(is_true) AS unnamed, count_if(NOT is_true) AS false,
            (SELECT count(*) FROM decoy_linkages) / (SELECT max(n_shifts) FROM clusters) AS decoys_a_shift,
            count_if(p_real >= 0.9) AS confident, count_if(p_real >= 0.9 AND NOT is_true) AS confident_but_false
        FROM judged""",
    "asteroids with pairs on three nights within 15 days": """
        , visits AS (
            SELECT object_name, detection_id, e.night, 24 * (mjd_utc - lag(mjd_utc) OVER nightly) AS hours
            FROM observed_detections JOIN exposures AS e USING (exposure_id) WHERE object_name IS NOT NULL
            WINDOW nightly AS (PARTITION BY object_name, e.night ORDER BY mjd_utc)
        ),
        paired AS (SELECT DISTINCT object_name, night FROM visits WHERE hours > 0 AND hours < 3),
        wanted AS (
            SELECT DISTINCT object_name FROM paired
            QUALIFY night - lag(night, 2) OVER (PARTITION BY object_name ORDER BY night) <= 15
        ),
        linked AS (SELECT DISTINCT object_name FROM judged WHERE is_true AND p_real >= 0.9)
        SELECT count(*) AS findable, count(linked.object_name) AS found, round(100 * found / findable, 2) AS percent
        FROM wanted LEFT JOIN linked USING (object_name)""",
    "confident, and beyond 6 au": """
        SELECT
            object_name, is_true, round(r_au, 2) AS r_au, round(sigma_r_au, 2) AS sigma_r_au, n_nights,
            round(p_real, 4) AS p_real
        FROM judged WHERE p_real >= 0.9 AND r_au > 6 ORDER BY r_au DESC""",
}


def main(
    alerts: Path,
    store: Path,
    preset: str = "default",
    assignments: Annotated[list[str] | None, typer.Option("--set", help="KEY=VALUE")] = None,
) -> None:
    """STORE is made and searched as far as `dedup`. If it exists, it is only brought up to date and scored."""
    if not store.exists():
        pysso("init", store, "--preset", preset, *(f"--set={assignment}" for assignment in assignments or []))
        pysso("ingest", store, "--detections", alerts)
    stages = json.loads(pysso("run", store, "--until", "dedup", "--jobs", 1, "--format", "json")[0])
    print("CPU seconds:", json.dumps({stage["stage"]: stage["cpu_s"] for stage in stages if stage["cpu_s"]}))
    for title, query in QUERIES.items():
        print(f"\n{title}", pysso("sql", store, JUDGED + query)[0], sep="\n", end="")


if __name__ == "__main__":
    typer.run(main)
