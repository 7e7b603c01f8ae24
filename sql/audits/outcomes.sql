-- The possible outcomes for an injected, labelled or attributed object, in the order of the search.
WITH steps (step, outcome, applies_to, meaning) AS (
    VALUES
        (1, 'outside_fields', 'injected', 'It never lay within a field of view.'),
        (1, 'out_of_range', 'attributed', 'It is nearer or faster than the search was set to look.'),
        (2, 'too_few_visits', 'injected', 'It lay in the fields on too few nights: in any one season, for tracklets.'),
        (3, 'off_camera', 'injected', 'Gaps and dead cells left it too few nights.'),
        (4, 'too_faint', 'injected', 'It was detected on too few nights, being too faint or past the bright limit.'),
        (4, 'too_few_detections', 'labelled', 'It has too few nights of detections: in any one season, for tracklets.'),
        (5, 'masked', 'all', 'The mask left it too few nights for a linkage, or for a discovery.'),
        (5, 'known', 'labelled', 'It is in the catalogue, so attribute.mask set it aside before linking.'),
        (6, 'no_tracklet', 'all', 'Its detections made tracklets on too few nights.'),
        (7, 'no_cluster', 'all', if(
            EXISTS (FROM settings WHERE key = 'link.imported_only' AND value = 'true'),
            'It has no imported linkage.',
            'Its tracklets were not joined into a cluster.'
        )),
        (8, 'bad_fit', 'all', 'None of its clusters passed the orbit fit.'),
        (9, 'lost_in_dedup', 'all', 'Its fits lost their detections to a linkage that is not its own.'),
        (10, 'not_extended', 'all', if(
            EXISTS (FROM settings WHERE key = 'discoveries.min_oppositions' AND value = '1'),
            'None of its linkages became a discovery by itself, or was carried into another season.',
            'None of its linkages was carried into another season.'
        )),
        (10, 'no_single_track', 'all', 'Its single detections were not linked across seasons.'),
        (11, 'failed_cuts', 'all', 'Its track failed the final fit or cuts.'),
        (12, 'mixed', 'all', 'It is in a discovery, but made less than 80% of it.'),
        (13, 'unfinished', 'all', 'The stage that decides it is not current.'),
        (14, 'discovered', 'all', 'It made at least 80% of a discovery.')
)
SELECT
    step,  -- Position in the order of losses.
    outcome,  -- Name of the loss; the last is discovered.
    applies_to,  -- injected, attributed, labelled (which takes in the attributed) or all.
    meaning  -- The outcome in words.
FROM steps
WHERE (outcome <> 'no_single_track' OR EXISTS (FROM settings WHERE key = 'link.singles' AND value = 'true'))
    AND (outcome <> 'out_of_range' OR EXISTS (FROM settings WHERE key = 'attribute.enabled' AND value = 'true'))
    AND (outcome <> 'known' OR EXISTS (FROM settings WHERE key = 'attribute.mask' AND value = 'true'))
