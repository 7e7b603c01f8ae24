"""Score the discoveries' groups, and each group's size from `compare`, against a field's truth.

    python benchmarks/groups.py STORE FIELD

STORE is FIELD, as `make_sky.py` made it, searched under the preset `solar-system`. The sizes need `population.size`.
"""

import warnings
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import typer

from pysso import Survey
from pysso.estimation.regions import POPULATIONS, has_orbit_in
from pysso.orbits.groups import GROUPS, group_numbers
from pysso.runtime.arrow import floats, ints, rows_by_id, stacked

OWNERS = """
SELECT orbit_group, p_orbit_group, mode(truth.object_id) AS owner
FROM discoveries JOIN discovery_detections USING (discovery_id) JOIN truth USING (detection_id)
WHERE origin = 'real' AND truth.object_id >= 0
GROUP BY discovery_id, orbit_group, p_orbit_group
"""


def main(store: str, field: str) -> None:
    survey, model = Survey.open(store), Path(field, "truth/objects.csv")
    objects, truth = pyarrow.csv.read_csv(model), pyarrow.parquet.read_table(model.with_name("detections.parquet"))
    states, epochs = stacked(objects, "x", "y", "z", "vx", "vy", "vz"), floats(objects, "epoch_mjd_tdb")
    found = survey.sql(OWNERS, tables={"truth": truth})
    rows = rows_by_id(ints(found, "owner"), ints(objects, "object_id"))
    is_right = np.array(GROUPS)[group_numbers(states, epochs)[rows]] == np.array(found["orbit_group"].to_pylist())
    stated = floats(found, "p_orbit_group")
    print(f"{len(found):,} discoveries, of which {np.isnan(stated).sum():,} have no group")
    for low, high in ((0, 0.7), (0.7, 0.95), (0.95, 1.01)):
        own = (stated >= low) & (stated < high)
        print(
            f"p_orbit_group from {low}: {own.sum():,}, mean {stated[own].mean():.4f}, right {is_right[own].mean():.4f}"
        )
    warnings.simplefilter("ignore")
    for name in ("neo", "main_belt", "hilda", "jupiter_trojan", "interstellar") * bool(survey.settings.population.size):
        result = survey.compare(model, population=name, draws=1, keep=False)
        low, size, high = result.size_with_selection_error
        true = has_orbit_in(states, epochs[0], POPULATIONS[name]).sum()
        print(f"{name}: found {result.found:,}, size {size:,.0f} ({low:,.0f} to {high:,.0f}), true {true:,}")


if __name__ == "__main__":
    typer.run(main)
