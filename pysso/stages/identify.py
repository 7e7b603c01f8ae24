"""The stage `identify` labels each real discovery known, ambiguous or new, against a catalogue of orbits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pyarrow as pa

from pysso.errors import warn
from pysso.runtime.arrow import observers_au
from pysso.stages.base import Result, Stage, Tables, file_digest
from pysso.stages.known.inputs import known_object_rows
from pysso.stages.known.stages import catalogue_options

if TYPE_CHECKING:
    from pysso.runtime.types import Floats, Ints
    from pysso.settings import Settings
    from pysso.store import Session

# A discovery may be a catalogued object if its track is within this many standard errors of the orbit's. Rounding moves
# each of six elements by at most √3 of its own, and so all by at most √18.
_MAX_SIGMAS = 5.0


def _covariances(known: pa.Table) -> Floats:
    """Return the (orbit, 6, 6) errors of rows of `known_objects`: as stated, or else from the rounding and U.

    The covariance of an unconstrained orbit is far from linear, and would admit any track, so it is not used.
    """
    import numpy as np

    from pysso.orbits.matching import runoff_covariances
    from pysso.runtime.arrow import floats, rows_of

    whole, rounding = (rows_of(known, name, 36).reshape(-1, 6, 6) for name in ("covariance", "rounding_covariance"))
    runoff = runoff_covariances(rows_of(known, "state", 6), floats(known, "condition_code"))
    is_stated = np.isfinite(whole[:, 0, 0]) & (whole != rounding).any(axis=(1, 2))
    is_used = is_stated & ~known["is_unconstrained"].to_numpy()
    return np.where(is_used[:, None, None], whole, np.nan_to_num(rounding) + runoff)


def _warn_of_lost_orbits(known: pa.Table, discoveries: Ints) -> None:
    """Warn of the new `discoveries` that are near an unconstrained orbit. Each has its row of `known`."""
    if (is_lost := known["is_unconstrained"].to_numpy()).any():
        warn(
            f"{len(set(discoveries[is_lost].tolist())):,} discoveries are labelled new, but lie within a few degrees "
            f"of orbits that are too poorly known to rule out, such as {known['object_id'].filter(is_lost)[0]}"
        )


def _warn_of_inferred_numbers(matched: pa.Table) -> None:
    """Warn of the `matched` orbits whose numbers may be the catalogue's own, and not the MPC's."""
    if len(numbers := matched["number"].filter(matched["is_number_inferred"]).unique()):
        warn(
            f"{len(numbers):,} matched objects are taken for numbered minor planets, such as ({numbers[0]}), and would "
            "go to the MPC as those, though the catalogue does not say that its numbers are the MPC's. If they are, "
            "put them in a column permID; if they are your own, put them in a column id"
        )


def _first_listings(known: pa.Table, discoveries: list[int]) -> list[int]:
    """Return, for each row of `known`, the first row that matches the same object with the same discovery.

    `discoveries` gives each row's discovery. A catalogue that was joined from several may list an object twice.
    """
    matched: dict[tuple[int, str], int] = {}
    firsts = []
    for row, names in enumerate(known.select(["object_id", "number", "provisional"]).to_pylist()):
        keys = {(discoveries[row], str(name)) for name in names.values() if name is not None}
        firsts.append(min((matched[key] for key in keys if key in matched), default=row))
        for key in keys:
            matched.setdefault(key, firsts[-1])
    return firsts


class Identify(Stage):
    """Predicts where the catalogue's objects were when each discovery was observed, and records those that were near
    it, or to which its detections are attributed.
    """

    name = "identify"
    setting_keys = ("identify", "reference_band", "colours_mag")

    def external_digest(self, settings: Settings) -> str:
        """Return a digest of the catalogue's file, so that a changed catalogue is matched again."""
        return file_digest(settings.identify.catalogue_file, "identify.catalogue_file")

    def is_idle(self, settings: Settings) -> bool:
        """Return whether no catalogue is set."""
        return not settings.identify.catalogue_file

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the real discoveries, `identify.n_epochs` observations of each, their attributions, and the orbits."""
        from pysso.formats.orbits.reading import read_orbits

        if settings.attribute.is_on:
            known = db.fetch("identify/all_known_objects")
        else:
            orbits = read_orbits(settings.identify.catalogue_file, **catalogue_options(settings))
            known = known_object_rows(orbits, settings)
        return {
            "found": db.fetch("identify/real_discoveries"),
            "sightings": db.fetch("identify/sightings", n_epochs=settings.identify.n_epochs),
            "attributed": db.fetch("identify/attributed"),
            "known": known,
        }

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Return each pair of a discovery and a catalogued object that are close, may be, or share detections."""
        import numpy as np
        import pyarrow.compute as pc

        from pysso.formats import designations
        from pysso.orbits.elements import elements_from_states
        from pysso.orbits.forces import N_NONGRAVITATIONAL
        from pysso.orbits.matching import MatchObservations, pair_up, reaches
        from pysso.orbits.photometry import geocentric_dimming_mag
        from pysso.runtime.arrow import floats, ints, lists, nullable, rows_by_id, rows_of
        from pysso.sky.vectors import unit_vectors

        found, rows, attributed, known = (inputs[name] for name in ("found", "sightings", "attributed", "known"))
        shape, epoch = (len(found), settings.identify.n_epochs), found["epoch_mjd_tdb"][0].as_py()
        seen = MatchObservations(
            floats(rows, "mjd_tdb").reshape(shape),
            observers_au(rows).reshape(*shape, 3),
            unit_vectors(floats(rows, "ra"), floats(rows, "dec")).reshape(*shape, 3),
        )
        found_states = rows_of(found, "state", 6)
        is_attributed = np.isin(ints(known, "known_id"), ints(attributed, "known_id"))
        known = known.filter(reaches(found_states, rows_of(known, "state", 6)) | is_attributed)
        sharing = np.column_stack([
            rows_by_id(ints(attributed, key), ints(table, key))
            for table, key in ((found, "discovery_id"), (known, "known_id"))
        ])  # fmt: skip
        limit_arcsec = max(settings.identify.ambiguous_arcsec, settings.identify.known_arcsec)
        orbits = rows_of(known, "state", 6), floats(known, "epoch_mjd_tdb"), _covariances(known)
        required = sharing[attributed["is_candidate"].to_numpy()]
        terms = rows_of(known, "nongravitational", N_NONGRAVITATIONAL)
        pairs = pair_up(found_states, epoch, seen, *orbits, limit_arcsec / _MAX_SIGMAS, terms, required)
        row_of_pair = pc.index_in(pairs.found * len(known) + pairs.known, pa.array(sharing @ [len(known), 1]))
        n_attributed, is_required = (attributed[name].take(row_of_pair) for name in ("n_attributed", "is_candidate"))
        separations_arcsec = np.sort(pairs.separations_arcsec, axis=1)
        is_close = separations_arcsec[:, 1] <= limit_arcsec
        is_close |= is_required.fill_null(False).to_numpy()
        # A discovery that one orbit explains as it stands needs no other that might, given its errors.
        is_explained = np.isin(pairs.found, pairs.found[separations_arcsec[:, -1] <= settings.identify.known_arcsec])
        near = np.flatnonzero(is_close | (~is_explained & (pairs.chi2 <= _MAX_SIGMAS**2)))
        is_new = ~np.isin(pairs.found, pairs.found[near])
        _warn_of_lost_orbits(known.take(pairs.known[is_new]), pairs.found[is_new])
        near = near[np.argsort(separations_arcsec[near, -1], kind="stable")]
        first = near[_first_listings(known.take(pairs.known[near]), pairs.found[near].tolist())]
        n_attributed = np.bincount(first, n_attributed.fill_null(0).to_numpy()[near]).astype(np.int32)
        near = np.unique(first)
        known, states, separations_arcsec = (
            known.take(pairs.known[near]),
            pairs.known_states[near],
            separations_arcsec[near],
        )
        _warn_of_inferred_numbers(known)

        designated = pc.coalesce(known["provisional"], known["number"])
        official = [name and designations.official(name) for name in designated.to_pylist()]
        columns = {
            "discovery_id": found["discovery_id"].take(pairs.found[near]),
            "designation": pc.coalesce(designated, known["object_id"]),
            "packed_designation": pa.array([name and designations.packed(name) for name in official], pa.string()),
            "number": known["number"],
            "min_separation_arcsec": separations_arcsec[:, 0],
            "max_separation_arcsec": separations_arcsec[:, -1],
            "state": lists(states),
            **elements_from_states(states)._asdict(),
            "h_mag": known["h_mag"],
            "mag": nullable(floats(known, "h_mag") + geocentric_dimming_mag(states, epoch)),
            "n_oppositions": known["n_oppositions"],
            "n_attributed": pa.array(n_attributed[near], mask=np.full(len(near), not settings.attribute.is_on)),
        }
        return Result({"identification_candidates": pa.table(columns)})

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store the pairs, and label each discovery from them."""
        super().write(db, settings, key, outputs)
        db.execute("identify/identifications", known_arcsec=settings.identify.known_arcsec)
