"""What a run on gradients is likely to cost, from the time of a few gradients. It decides nothing."""

import time

from demcmc.arrays import Floats
from demcmc.moves.schemes import Scheme
from demcmc.trace.routine import LANES

_WORTH_SAYING = 300  # CPU seconds, at the upper end


def _span(seconds: list[float]) -> str:
    unit, name = (3600, "hours") if seconds[0] > 3600 else (60, "minutes") if seconds[0] > 60 else (1, "seconds")
    low, high = (float(f"{each / unit:.1g}") for each in seconds)
    return f"{low:,g} to {high:,g} {name}"


def likely_cost(scheme: Scheme, u: Floats, chains: int, ranks: int | None = None) -> str | None:
    """A sentence, for states (n, d) inside the constraints; None for a small job."""
    if not scheme.gradients:
        return None
    start = time.process_time()
    calls = len(scheme.target.gradients(u[:LANES])[0])
    each, scheme.target.calls = (time.process_time() - start) / calls, 0
    seconds = [each * chains * count for count in scheme.gradients]
    if seconds[1] < _WORTH_SAYING:
        return None
    ranks = ranks if ranks and ranks > 1 else chains
    return (
        f"A gradient takes {1000 * each:.2g} ms. If the chains find one mode, expect {_span(seconds)} on one core, "
        f"or {_span([total / ranks for total in seconds])} on {ranks}, after start-up."
    )
