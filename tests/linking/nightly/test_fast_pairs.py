"""The quick choice of fast pairs, against weighing them all."""

import numpy as np

from pysso import Survey
from tests.fixtures.near import draw_states, near_field

PAIRS = """
    SELECT min(detection_id) AS first, max(detection_id) AS last
    FROM tracklet_detections JOIN tracklets USING (tracklet_id)
    WHERE log_odds > -13 GROUP BY tracklet_id"""


def test_it_loses_almost_no_tracklet_that_the_linker_would_try_and_skips_most_others(tmp_path):
    kinds = np.array(["close"])
    field = near_field(draw_states(kinds, np.random.default_rng(0)), kinds, clutter=400)
    survey = Survey.create(
        tmp_path / "s.duckdb", "solar-system", settings={"calibrate.enabled": False, "population.size": 0}
    )
    survey.ingest(exposures=field.exposures, detections=field.detections.drop(columns="owner"))
    pairs, n_weighed = [], []
    for min_log_odds in (-14, None):
        survey.run("tracklets", settings={"tracklets.min_clumped_log_odds": min_log_odds}, jobs=1)
        pairs.append(set(map(tuple, survey.sql(PAIRS, pandas=True).to_numpy())))
        [rejected] = survey.sql("SELECT sum(n) FROM unit_counts WHERE stage = 'tracklets'")[0].to_pylist()
        n_weighed.append(len(survey.sql("FROM tracklets")) + int(rejected))
    assert len(pairs[0] & pairs[1]) > 0.98 * len(pairs[1]) > 100
    assert n_weighed[0] < 0.2 * n_weighed[1]
