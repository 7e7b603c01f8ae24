"""The stages that find the objects of a catalogue among the detections, before the survey is calibrated."""
