SELECT
    0 AS unit_key,
    hash(
        (SELECT sum(hash(extension_id, chi2_nu, reason)) FROM candidates),
        (SELECT sum(hash(extension_id, detection_id)) FROM candidate_detections),
        (SELECT sum(hash(night, digest)) FROM night_digests),
        (SELECT sum(hash(linkage_id, chi2_nu)) FROM linkages),
        (SELECT midpoint_mjd_tdb FROM survey_span)
    ) AS inputs_digest
