"""The fields that pysso reads from tables of exposures, detections and efficiencies, with their aliases and units."""

import math
from dataclasses import dataclass, field
from typing import Literal

Units = dict[str, float]

_DEGREES: Units = {"deg": 1.0, "rad": 180 / math.pi, "arcmin": 1 / 60, "arcsec": 1 / 3600, "mas": 1 / 3.6e6}
_ARCSECONDS: Units = {unit: _DEGREES[unit] / _DEGREES["arcsec"] for unit in ("arcsec", *_DEGREES)}
_JANSKYS: Units = {"Jy": 1.0, "mJy": 1e-3, "uJy": 1e-6, "nJy": 1e-9}
_MAGNITUDES: Units = {"mag": 1.0, "mmag": 1e-3}
_FRACTIONS: Units = {"fraction": 1.0, "percent": 0.01}

UNIT_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "deg": "degree degrees ° d dms d:m:s",
        "rad": "radian radians",
        "hour": "h hr hrs hours hourangle hms h:m:s",
        "arcsec": 'as asec arcs arcsecond arcseconds "',
        "arcmin": "arcminute arcminutes '",
        "Jy": "jansky janskys",
        "s": "sec secs second seconds",
        "min": "minute minutes",
        "mag": "mags magnitude magnitudes ab abmag mag(ab) vega",
        "percent": "% pct",
        "pix": "px pixel pixels",
        "": "- --- j2000 icrs 2000",
    }.items()
    for spelling in spellings.split()
}


@dataclass(frozen=True)
class InputField:
    """One input quantity: its kind, its other column names (separated by blanks), its units and its allowed range.

    `units` maps each unit to the factor that converts it to the first, which is stored and is the default.
    """

    kind: Literal["id", "text", "integer", "number", "angle", "time"]
    aliases: str = ""
    units: Units = field(default_factory=dict)
    low: float = -math.inf
    high: float = math.inf
    needs_unit: bool = False
    """Whether surveys differ so much that a name without a unit must be refused."""


_TIME_STEMS = (
    "mjd midpoint_mjd mid_mjd jd mid_jd obs_time obs_mjd exp_mjd field_mjd obs_jd julian_date date_avg mjd_avg "
    "observation_midpoint_mjd observation_start_mjd start_mjd start_jd mjd_obs date_obs datetime timestamp time "
    "obs_date date utc epoch"
)
_TIME = InputField(
    "time",
    " ".join(
        stem + point + scale
        for stem in _TIME_STEMS.split()
        for point in ("_mid", "", "_start", "_beg", "_end")
        for scale in ("_utc", "", "_tai", "_tt", "_tdb")
    ),
)
_RA_UNITS = _DEGREES | {"hour": 15.0}
_EXPOSURE_NAMES = "exposure exp_id exp_num exp_name exposure_name visit visit_id image_id frame_id frame"

_SHARED_FIELDS = {
    "mjd_utc": _TIME,
    "obs_code": InputField("text", "stn observatory_code station_code mpc_code station observatory"),
    "band": InputField("text", "filter filter_name band_name passband opt_filter physical_filter filt filtercode fid"),
    "exposure_s": InputField(
        "number",
        "exp_time exposure_time texp exposure_length visit_exposure_time",
        {"s": 1.0, "ms": 1e-3, "min": 60.0},
        0,
        86_400,
    ),
    "sys": InputField("text"),
    "ctr": InputField("text"),
    "pos1": InputField("number"),
    "pos2": InputField("number"),
    "pos3": InputField("number"),
}

EXPOSURES = {
    "exposure_id": InputField("id", f"{_EXPOSURE_NAMES} observation_id obs_id id"),
    "ra": InputField(
        "angle", "field_ra ra_center ra_centre ra_cen pointing_ra boresight_ra raj2000 right_ascension", _RA_UNITS
    ),
    "dec": InputField(
        "angle",
        "field_dec dec_center dec_centre dec_cen pointing_dec boresight_dec decl dej2000 decj2000 declination de",
        _DEGREES,
        -90,
        90,
    ),
    **_SHARED_FIELDS,
    "limit_mag": InputField(
        "number",
        "limiting_mag lim_mag mag_lim mag_limit m50 five_sigma_depth field_five_sigma_depth depth",
        _MAGNITUDES,
        0,
        40,
    ),
    "fwhm_arcsec": InputField("number", "fwhm seeing", _ARCSECONDS, 0, 3600),
    "radius_deg": InputField("number", "radius fov_radius field_radius", _DEGREES, 0, 180, needs_unit=True),
    "fill_factor": InputField("number", "", _FRACTIONS, 0, 1),
    "rotation_deg": InputField("number", "rotation rot_sky_pos position_angle", _DEGREES, -720, 720),
}

DETECTIONS = {
    "detection_id": InputField("id", "det_id detect_id dia_source_id source_id id"),
    "exposure_id": InputField("id", _EXPOSURE_NAMES),
    "object_name": InputField("text", "object_id designation object obj_id name target target_name"),
    "ra": InputField(
        "angle", "raj2000 ra_icrs right_ascension alpha_j2000 ast_ra coord_ra alphawin_j2000 alphapsf_j2000", _RA_UNITS
    ),
    "dec": InputField(
        "angle",
        "decl dej2000 decj2000 de_icrs dec_icrs declination delta_j2000 ast_dec coord_dec de "
        "deltawin_j2000 deltapsf_j2000",
        _DEGREES,
        -90,
        90,
    ),
    **_SHARED_FIELDS,
    "sigma_arcsec": InputField("number", "sigma pos_err astrometric_sigma", _ARCSECONDS, 0, 3600, needs_unit=True),
    "sigma_ra_arcsec": InputField(
        "number", "rms_ra ra_err ra_error ra_sigma sigma_ra err_ra", _ARCSECONDS, 0, 3600, needs_unit=True
    ),
    "sigma_dec_arcsec": InputField(
        "number", "rms_dec dec_err dec_error dec_sigma sigma_dec err_dec", _ARCSECONDS, 0, 3600, needs_unit=True
    ),
    "mag": InputField("number", "magnitude psf_mag mag_psf mag_auto", _MAGNITUDES),
    "mag_err": InputField(
        "number", "rms_mag mag_error mag_sigma sigma_mag e_mag psf_mag_err magerr_psf magerr_auto", _MAGNITUDES, 0
    ),
    "flux_jy": InputField("number", "", _JANSKYS),
    "flux_err_jy": InputField("number", "", _JANSKYS, 0),
    "flags": InputField("integer", "flag"),
    "chip": InputField("text", "detector ccd ccdnum rcid"),
    "cell": InputField("text"),
    "x": InputField("number", "", {"pix": 1.0}),
    "y": InputField("number", "", {"pix": 1.0}),
    "trail_length_arcsec": InputField("number", "trail_length trail_len", _ARCSECONDS, 0, 3600),
    "trail_angle_deg": InputField("number", "trail_angle trail_pa", _DEGREES, -720, 720),
}

EFFICIENCY = {
    "exposure_id": EXPOSURES["exposure_id"],
    "mag": InputField("number", "magnitude", _MAGNITUDES, -30, 50),
    "efficiency": InputField("number", "eff completeness", _FRACTIONS, 0, 1),
}

BY_KIND = {"exposures": EXPOSURES, "detections": DETECTIONS, "efficiency": EFFICIENCY}
