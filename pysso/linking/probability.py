import numpy as np


def p_real(log_odds, min_log_odds):
    return 1 / (1 + np.exp(-np.clip(log_odds + 2, -50, 50)))
