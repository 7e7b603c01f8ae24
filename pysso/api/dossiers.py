"""Gather what the report and an object's page show of each discovery or linkage."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from pysso.api.check import exposures_in_use
from pysso.api.names import resolve_name, trk_subs
from pysso.checks.track_visits import visits_and_detections
from pysso.checks.vetting_flags import vetting_flags
from pysso.errors import InputError, StoreError, warn
from pysso.linking.loading import observations_of
from pysso.observing.colours import absolute_magnitude
from pysso.observing.exposures import bands_of
from pysso.orbits.elements import Elements
from pysso.orbits.groups import with_groups, with_usual_elements
from pysso.orbits.nbody import planets_over
from pysso.orbits.solve import solve
from pysso.orbits.tables import orbit_columns
from pysso.report.contents import SHOWN_STATES, UNUSED_ARCSEC, Dossier
from pysso.report.discoveries import listed_first
from pysso.runtime.arrow import floats, ints, stacked, starts_of
from pysso.settings import Settings
from pysso.store import Session

_TRACKS_PER_BATCH = 2000

_Row = dict[str, Any]


def real_discoveries(db: Session) -> pa.Table:
    """Return the real discoveries in the report's order, with a column `vetting_flags` of reasons to inspect each.

    Those that have flags and no verdict come first, the most flagged leading, and the rejected come last. If there are
    too many to list, each group's first ones come before all the others, so that asteroids do not hide the rest. The
    table is empty if the discoveries are stale or pending.
    """
    found = db.fetch("show/discoveries", id=None)
    if db.states()["discoveries"] not in SHOWN_STATES:
        found = found.slice(0, 0)
    reasons = [vetting_flags(*each) for each in _with_visits_and_detections(db, found, db.settings())]
    verdicts = zip(found["verdict"].to_pylist(), reasons, strict=True)
    order = np.argsort([{"accept": 0, "reject": 1}.get(verdict, -len(own)) for verdict, own in verdicts], kind="stable")
    found = found.append_column("vetting_flags", pa.array(reasons, pa.list_(pa.string()))).take(order)
    return with_usual_elements(found.take(listed_first(found)))


def read_dossier(db: Session, kind: str, text: str) -> Dossier:
    """Gather all that the page of one discovery or linkage shows.

    `kind` is "discovery" or "linkage", and `text` is its id as the user gave it. Raise `StoreError` if the stage that
    makes it is stale or pending, and `InputError` if there is no such id.
    """
    table, stage = ("discoveries", "discoveries") if kind == "discovery" else ("linkages", "dedup")
    states, settings = db.states(), db.settings()
    # Nights that have not been searched would be shown as misses.
    if states[stage] not in SHOWN_STATES:
        raise StoreError(f"{db.not_current([table])}; use `pysso run` first")
    found = _find_discovery(db, text) if kind == "discovery" else _find_linkage(db, text)
    [(track, visits, detections)] = _with_visits_and_detections(db, found, settings)
    misses = visits.filter(visits["is_settled"].to_numpy() & ~visits["hit"].to_numpy())
    unused = db.fetch("show/unused", {"new_misses": misses}, radius_arcsec=UNUSED_ARCSEC)
    visits = visits.append_column("unused", [np.isin(ints(visits, "exposure_id"), ints(unused, "exposure_id"))])
    (h_mag, sigma_h_mag), colours = absolute_magnitude(
        floats(detections, "reduced_mag"), floats(detections, "mag_err"), bands_of(detections), settings
    )
    if kind == "linkage":
        track |= _linkage_orbit(track, detections, settings) | {"h_mag": h_mag, "sigma_h_mag": sigma_h_mag}
        track["discovery_id"] = track["discovery_id"] if states["discoveries"] in SHOWN_STATES else None
    if states["identify"] not in SHOWN_STATES:
        track["identity"] = None
    track["vetting_flags"] = vetting_flags(track, visits, detections)
    truth = db.fetch("show/truth", object_id=track["object_id"]).to_pylist()
    if kind == "linkage":
        is_known = track["orbit_status"] == "ok" and not track["near_planet"]
        orbit = {name: track[name] for name in ("state", "covariance", "epoch_mjd_tdb")}
        track |= with_groups(pa.Table.from_pylist([orbit | {"class": "" if is_known else "unknown"}])).to_pylist()[0]
    for row in (track, *truth):
        own = {name: row[name] for name in ("state", "epoch_mjd_tdb", *Elements._fields)}
        row |= with_usual_elements(pa.Table.from_pylist([own | {"orbit_group": track["orbit_group"]}])).to_pylist()[0]
    is_classified = kind == "discovery" and states.get("classify") in SHOWN_STATES
    evolution = next(iter(db.fetch("show/evolution", id=track["id"]).to_pylist()), None) if is_classified else None
    return Dossier(kind, track, visits, detections, colours, truth[0] if truth else None, states, settings, evolution)


def _find_discovery(db: Session, text: str) -> pa.Table:
    """Return the one row of the discovery with this present or former id or trkSub, with a column `trk_sub`."""
    name = resolve_name(db, text)
    if not len(found := db.fetch("show/discoveries", id=name.discovery_id)):
        explanation = name.remark if name.is_lost else f"Discovery {name.asked_id} is not among the results so far."
        raise InputError(f"there is nothing to show. {explanation} `pysso explain` tells what is known of it")
    if name.remark:
        warn(name.remark)
    trk_sub = trk_subs(db).get(name.discovery_id) if found["origin"][0].as_py() == "real" else None
    return found.append_column("trk_sub", pa.array([trk_sub], pa.string()))


def _find_linkage(db: Session, text: str) -> pa.Table:
    """Return the one row of the linkage with this id, or raise `InputError`."""
    if re.fullmatch(r"\s*[+-]?[0-9]{1,18}\s*", text) and len(found := db.fetch("show/linkage", id=int(text))):
        return found
    raise InputError(f"there is no linkage {text!r}; see linkage_id in `linkages`")


def _with_visits_and_detections(
    db: Session, tracks: pa.Table, settings: Settings
) -> Iterator[tuple[_Row, pa.Table, pa.Table]]:
    """Yield each track's row, the table of the exposures that it crosses, and the table of its detections."""
    exposures = exposures_in_use(db, settings)
    for first in range(0, len(tracks), _TRACKS_PER_BATCH):
        batch = tracks.slice(first, _TRACKS_PER_BATCH)
        numbers = np.arange(len(batch))
        keys = batch.select(["is_discovery", "id"]).append_column("track", [numbers])
        tables = visits_and_detections(batch, db.fetch("show/members", {"new_tracks": keys}), exposures, settings)
        visits, detections = (
            [table.slice(start, count) for start, count in zip(starts[:-1], np.diff(starts), strict=True)]
            for table in tables
            for starts in [starts_of(ints(table, "track"), numbers)]
        )
        yield from zip(batch.to_pylist(), visits, detections, strict=True)


def _linkage_orbit(track: _Row, detections: pa.Table, settings: Settings) -> _Row:
    """Compute a linkage's elements, covariance, orbit status, arc and rms, which are stored only for discoveries."""
    state, epoch_mjd_tdb, observed = (
        np.array(track["state"]),
        track["epoch_mjd_tdb"],
        observations_of(detections, settings),
    )
    [orbit] = pa.table(orbit_columns(state[None], np.reshape(track["variations"], (1, 6, 6)))).to_pylist()
    planets = planets_over(observed.mjd_tdb, epoch_mjd_tdb)
    status = solve(planets, observed, settings.discoveries.clip_sigma, (state, epoch_mjd_tdb)).status
    return dict(orbit) | {
        "orbit_status": "ok" if status == "ok" else "unconstrained",
        "arc_days": np.ptp(observed.mjd_tdb),
        "rms_arcsec": np.sqrt(np.mean(stacked(detections, "residual_ra_arcsec", "residual_dec_arcsec") ** 2)),
    }
