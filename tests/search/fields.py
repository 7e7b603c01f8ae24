"""Small fields with known answers, made from orbits by the ephemeris that is tested against Horizons."""

import numpy as np
import pandas as pd

from pysso import Survey
from pysso.orbits.prediction import predict
from pysso.sky.constants import GM_TOTAL_AU3_DAY2
from pysso.sky.seasons import opposition_2000_mjd
from pysso.sky.vectors import east_north, normalised, radec_deg, unit_vectors

H_MAG = 7.0
NIGHTS = (-41, -12, 0, 24, 338, 361, 395)
COLOUR_MAG = {"r": 0.0, "g": 0.5}


def scattered(centre, radius_deg, n, rng):
    east, north = east_north(centre)
    radius, angle = np.radians(radius_deg) * np.sqrt(rng.random((n, 1))), rng.uniform(0, 2 * np.pi, (n, 1))
    return normalised(centre + radius * (np.cos(angle) * east + np.sin(angle) * north))


def bound_states(centre, r_au, rng):
    """Any heading, and any speed up to nearly that of escape."""
    places = scattered(centre, 0.4, len(r_au), rng)
    east, north = east_north(places)
    heading, climb = rng.uniform(0, 2 * np.pi, (len(r_au), 1)), rng.uniform(-0.7, 0.7, (len(r_au), 1))
    course = np.cos(climb) * (np.cos(heading) * east + np.sin(heading) * north) + np.sin(climb) * places
    speed = rng.uniform(0.55, 0.92, len(r_au)) * np.sqrt(2 * GM_TOTAL_AU3_DAY2 / r_au)
    return np.hstack([r_au[:, None] * places, speed[:, None] * course])


def make_field(r_au, ra=50.0, dec=20.0, nights=NIGHTS, clutter=40, seed=0, stations=("F51",), visits=3):
    """Exposures, detections with their `owner`, the states, and their epoch. Each object has its own pointings."""
    rng, centre = np.random.default_rng(seed), unit_vectors(ra, dec)
    epoch = float(np.floor(opposition_2000_mjd(centre))) + 13 * 365
    states, exposures, detections = bound_states(centre, np.array(r_au, dtype=float), rng), [], []
    for number, night in enumerate(nights):
        station, band = stations[number % len(stations)], "g" if number % 3 == 2 else "r"
        for owner, state in enumerate(states):
            mjd_utc = epoch + night + 0.35 + 0.014 * np.arange(visits) + 1e-4 * owner
            seen = predict(state[None], np.array([epoch]), mjd_utc, station).to_pandas()
            pointing = scattered(unit_vectors(seen.ra[1], seen.dec[1]), 0.1, 1, rng)[0]
            for visit in seen.itertuples():
                exposures.append((len(exposures) + 1, visit.mjd_utc, *map(float, radec_deg(pointing)), station, band))
                real = normalised(unit_vectors(visit.ra, visit.dec) + rng.normal(0, np.radians(0.1 / 3600), 3))
                ra_deg, dec_deg = radec_deg(np.vstack([real, scattered(pointing, 0.3, clutter, rng)]))
                mag = H_MAG + COLOUR_MAG[band] + visit.dimming_mag + rng.normal(0, [0.05] + [1] * clutter)
                columns = {"exposure_id": len(exposures), "ra": ra_deg, "dec": dec_deg, "mag": mag}
                detections.append(pd.DataFrame(columns | {"owner": [owner] + [-1] * clutter}))
    exposures = pd.DataFrame(exposures, columns=["exposure_id", "mjd_utc", "ra", "dec", "obs_code", "band"])
    detections = pd.concat(detections, ignore_index=True).assign(sigma_arcsec=0.1, mag_err=0.05)
    return exposures.assign(radius_deg=0.3), detections.assign(detection_id=detections.index + 1), states, epoch


def search(path, exposures, detections, until=None, jobs=1, **settings):
    survey = Survey.create(path / "survey.duckdb", settings={key.replace("__", "."): v for key, v in settings.items()})
    survey.ingest(exposures=exposures, detections=detections.drop(columns="owner", errors="ignore"))
    survey.run(until, jobs=jobs)
    return survey


def owners_found(survey, detections):
    """Each discovery's owner, once it is shown to have just one."""
    members = survey.sql("FROM discovery_detections", pandas=True).merge(detections, on="detection_id")
    owners = members.groupby("discovery_id").owner
    assert (owners.nunique() == 1).all()
    return owners.first()
