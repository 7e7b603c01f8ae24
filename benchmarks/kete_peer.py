"""Find which orbits lie in which exposures with kete, for `attribution.py`, which runs this in kete's own environment.

kete's cache of kernels must be filled beforehand. This prints the CPU seconds, and the number of crossings.
"""

import argparse
import time

import numpy as np

MJD_0 = 2_400_000.5


def main(question: str) -> None:
    """Read barycentric ICRS states, and the exposures' times, stations, centres and radii, from an .npz file."""
    import kete

    given, started, icrs = dict(np.load(question)), time.process_time(), kete.Frames.Equatorial
    states = [
        kete.State(str(row), epoch + MJD_0, state[:3], state[3:], icrs, center_id=0)
        for row, (state, epoch) in enumerate(zip(given["states"], given["epochs"], strict=True))
    ]
    exposures = zip(*(given[name] for name in ("mjd_tdb", "obs_code", "ra", "dec", "radius_deg")), strict=True)
    fields = [
        kete.ConeFOV(kete.Vector.from_ra_dec(ra, dec), radius_deg, kete.spice.mpc_code_to_ecliptic(code, mjd + MJD_0))
        for mjd, code, ra, dec, radius_deg in exposures
    ]
    states = kete.propagate_n_body(states, given["mjd_tdb"][0] + MJD_0)
    n_crossings = sum(len(seen) for seen in kete.fov_state_check(states, fields))
    print(time.process_time() - started, n_crossings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("question")
    main(parser.parse_args().question)
