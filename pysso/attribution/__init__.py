"""Finds known objects among a survey's detections: attribution for a catalogue, and precovery for any orbits.

There are three steps. `crossings` predicts where each orbit lies in each exposure. `candidates` lists the detections
that could be it there. `association` chooses among all of one object's candidates together, since one error of the
orbit must explain them all. `errors` is the model of that error and of the measurements' noise.
"""
