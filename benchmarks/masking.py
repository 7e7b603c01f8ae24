"""Time the mask stage on a folder that holds `exposures.csv` and `detections.parquet`."""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from commands import pysso


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", type=Path)
    parser.add_argument("--memory-limit", nargs="+", default=["2GB"], help="the mask is run once under each")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=".") as folder:
        store, field = Path(folder) / "mask.duckdb", options.field
        pysso("init", store)
        pysso("ingest", store, "--exposures", field / "exposures.csv", "--detections", field / "detections.parquet")
        for limit in options.memory_limit:
            copy = shutil.copy(store, Path(folder) / "copy.duckdb")
            settings = ["--set", f"resources.memory_limit={limit}"]
            output, command_s, peak_mb = pysso("run", copy, "--until=mask", "--jobs=1", "--format=json", *settings)
            stages = {row["stage"]: row for row in json.loads(output)}
            n, mask = stages["ingest"]["rows"]["observed_detections"], stages["mask"]
            print(
                f"limit {limit}: {n:,} detections, {mask['rows']['detection_masks']:,} masked, {mask['units']} units; "
                f"stage {mask['cpu_s']} CPU-s, {n / mask['cpu_s'] / 1e6:.2f} million a CPU-second; "
                f"whole command {command_s:.2f} CPU-s, peak {peak_mb:.0f} MB"
            )


if __name__ == "__main__":
    main()
