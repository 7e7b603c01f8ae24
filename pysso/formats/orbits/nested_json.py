"""Flatten the nested JSON that the MPC and JPL serve into the rows of the tables that they also publish."""

from typing import Any

import numpy as np

from pysso.errors import warn
from pysso.formats.orbits.accuracy.covariances import covariance_entries
from pysso.formats.orbits.nongravitational import JPL_NAMES, WATER_ICE_LAW
from pysso.runtime.types import Floats

Record = dict[str, Any]

_MPC_FORMS = ("CAR", "COM", "KEP")


def flatten_orbits(items: list[Any]) -> list[Any]:
    """Return one flat dict for each orbit in the MPC's `mpc_orb` JSON or in answers of JPL's Small-Body Database.

    Any other `items` are returned unchanged.
    """
    first = items[0] if items and isinstance(items[0], dict) else {}
    if isinstance(first.get("fields"), list) and ("data" in first or "signature" in first):
        return [dict(zip(page["fields"], row, strict=True)) for page in items for row in page.get("data", [])]
    if isinstance(first.get("orbit"), dict) and isinstance(first.get("object"), dict):
        return [_sbdb_row(answer) for answer in items]
    if "mpc_orb" in first:  # The MPC's service puts its status code after each answer.
        answers = [item["mpc_orb"] or [] for item in items if isinstance(item, dict)]
        items = [orbit for answer in answers for orbit in (answer if isinstance(answer, list) else [answer])]
    elif not any(isinstance(first.get(form), dict) for form in _MPC_FORMS):
        return items
    shared = [form for form in _MPC_FORMS if all("coefficient_values" in (orbit.get(form) or {}) for orbit in items)]
    if not shared:
        raise ValueError(f"mpc_orb orbits need coefficient_values under one of {', '.join(_MPC_FORMS)}")
    return [_mpc_row(orbit, shared[0]) for orbit in items]


def _sbdb_row(answer: Record) -> Record:
    """Flatten the Small-Body Database's answer for one object into its names, elements, errors, forces, H and G.

    A covariance holds at the epoch of the fit, so the elements of that epoch are taken with it.
    """
    body, orbit = answer["object"], answer["orbit"]
    covariance = orbit.get("covariance") or {}
    solution = covariance if covariance.get("elements") else orbit
    row = {"pdes": body.get("des"), "prefix": body.get("prefix"), "full_name": body.get("fullname")}
    row |= {"epoch": solution.get("epoch")} | {key: orbit.get(key) for key in ("equinox", "condition_code", "data_arc")}
    for element in solution["elements"]:
        row |= {element["name"]: element["value"], f"sigma_{element['name']}": element.get("sigma")}
    if covariance:
        is_same_epoch = float(covariance.get("epoch") or row["epoch"]) == float(row["epoch"])
        if is_same_epoch and (matrix := _sbdb_matrix(covariance, row)) is not None:
            row |= covariance_entries(covariance["labels"], matrix)
        else:
            warn(f"the covariance of {body.get('des')} is not read; ask JPL for it with cov=mat and full-prec=1")
    row |= {item["name"]: item["value"] for item in orbit.get("model_pars") or [] if item["name"] in JPL_NAMES}
    return row | {item["name"]: item["value"] for item in answer.get("phys_par", []) if item["name"] in ("H", "G")}


def _sbdb_matrix(covariance: Record, row: Record) -> Floats | None:
    """Return JPL's covariance as a square matrix, or None if its form cannot be told.

    JPL also serves the upper triangle, by columns, of either the matrix or its square root, and does not say which.
    Only one of those gives the errors that are stated beside the elements.
    """
    numbers, labels = np.array(covariance["data"], float), covariance["labels"]
    if numbers.ndim == 2:
        return numbers
    lower = np.zeros((len(labels), len(labels)))
    lower[np.tril_indices(len(labels))] = numbers
    variances = np.array([row.get(f"sigma_{label}") or np.nan for label in labels[:3]], float) ** 2
    forms = (lower + np.tril(lower, -1).T, lower.T @ lower)
    return next((matrix for matrix in forms if np.allclose(np.diag(matrix)[:3], variances, 0.1, 0)), None)


def _mpc_forces(orbit: Record, form: str) -> Record:
    """Return the non-gravitational terms of an `mpc_orb` orbit, which are its coefficients after the first six."""
    terms = dict(zip(orbit[form]["coefficient_names"][6:], orbit[form]["coefficient_values"][6:], strict=False))
    flags = orbit.get("non_grav_booleans") or {}
    if terms and (flags.get("non_grav_model") or flags).get("yabushita"):
        warn("Yabushita's non-gravitational force is not modelled, so an orbit that has it moves under gravity alone")
        return {}
    terms = {"yarkovsky" if name == "yarkovski" else name: value for name, value in terms.items()}
    return terms | (WATER_ICE_LAW if terms.keys() & {"A1", "A2", "A3"} else {})


def _mpc_row(orbit: Record, form: str) -> Record:
    """Flatten one `mpc_orb` orbit, taking its Cartesian (CAR), cometary (COM) or Keplerian (KEP) `form`."""

    def part(name: str) -> Record:
        return orbit.get(name) or {}

    quantities = orbit[form]["coefficient_names"][:6]
    row = dict(zip(quantities, orbit[form]["coefficient_values"], strict=False))
    sigmas = orbit[form].get("coefficient_uncertainties") or []
    row |= {f"sigma_{name}": sigma for name, sigma in zip(quantities, sigmas, strict=False)}
    upper = orbit[form].get("covariance") or {}
    matrix = np.array([[upper.get(f"cov{min(i, j)}{max(i, j)}") for i in range(6)] for j in range(6)], float)
    if not np.isnan(matrix).any():
        row |= covariance_entries(quantities, matrix)
    row |= {name: part("orbit_fit_statistics").get(name) for name in ("U_param", "arc_length_total")}
    names = ("permid", "unpacked_primary_provisional_designation", "packed_primary_provisional_designation")
    return (
        row
        | _mpc_forces(orbit, form)
        | {name: part("designation_data").get(name) for name in names}
        | {name: part("magnitude_data").get(name) for name in ("H", "G")}
        | {"epoch": part("epoch_data").get("epoch"), "nopp": part("orbit_fit_statistics").get("nopp")}
        | {"frame": part("system_data").get("refplane") or part("system_data").get("refsys") or "ecliptic"}
    )
