"""Forecasts for a survey that is only stated: by its pointings, its camera and a rule for what counts as a discovery.

`rule` sums the rule exactly over an object's chances of detection, which `selection` takes from the one model in
`pysso.observing`. `yields` adds objects up by year and group, and `detections` draws a catalogue from the same model.
"""
