import numpy as np

import demcmc


def log_density(x, centre):
    return -0.5 * np.sum((x - centre) ** 2)


model = demcmc.Model(log_density, [demcmc.Parameter("x", (2,))], (np.array([1.0, -2.0]),))
