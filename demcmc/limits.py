"""Limits on the sizes that a user can set. docs/reference/limits.md lists them all."""

import math
from dataclasses import dataclass

from demcmc.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    remedy: str

    def check(self, amount: int, where: str) -> None:
        if amount > self.most:
            raise InputError(f"{where} is past the limit of {self.most:,} {self.unit}. {self.remedy}")


def require_within(most: int, **factors: float) -> None:
    """For sizes that take memory by their product. Each keyword is the user's own word for one."""
    if (product := math.prod(map(float, factors.values()))) > most:
        names = [name.replace("_", " ") for name in factors]
        values = " × ".join(f"{value:,}" for value in factors.values())
        raise InputError(
            f"{' × '.join(names)} is {values} = {product:,.0f}, past the limit of {most:,}. Lower one of them."
        )


MANY_ENTRIES = 200  # beyond which a run stops by another rule, and its draws are stored in compressed bands
NUMBERS = 50_000_000  # in an array of which a step holds several copies: 400 MB
CHAIN_ENTRIES = 2_000_000  # chains × parameters. A chain's state and buffers take about 1 kB a parameter
WARMUP_ENTRIES = 200_000_000  # its longest window, which is held in memory, has two fifths of a fixed warm-up
SWEPT_ENTRIES = 128_000_000  # chains × parameters, under a model's own sampler

SWEPT_PARAMETERS = Limit(2_000_000, "parameters", "Make the model smaller.")
PARAMETERS = Limit(100_000, "parameters", "Make the model smaller.")
TUNED_PARAMETERS = Limit(5_000, "parameters without exact or Gibbs draws", "Make the model smaller.")
CORES = Limit(1_024, "local cores", "Use `demcmc submit` for more.")
PERIODS = Limit(200, "periods", "Use window and step for more.")
VARIANTS = Limit(5_000, "variants", "Split it into several jobs.")
FITS = Limit(200_000, "fits", "Raise step, or split it into several jobs.")
