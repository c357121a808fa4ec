"""SIGKILL at random moments changes no draw.

    python benchmarks/kills.py [--kills 100] [--seed 1]

Jobs are killed and resumed on one to three ranks, and each that finishes is held against an uninterrupted run.
They save many times a second, so that kills land in writes too. ArviZ opens the result after every kill.
"""

import argparse
import collections
import random
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import demcmc
from tests.demcmc.cluster.harness import Subject, assert_same, read_until, uninterrupted


def kill_once(subject: Subject, chance: random.Random) -> list[str] | None:
    """What there is to say of the kill, or None if the job finished first."""
    ranks = chance.choice([1, 1, 2, 3])
    victims = chance.choice([range(ranks), [chance.randrange(ranks)]])
    with subject.running(ranks=ranks if ranks > 1 else None) as job:
        read_until(job, " parameters with ")
        drawing = chance.random() < 0.9
        if drawing:
            read_until(job, " draws | ", "Converged")
        time.sleep(chance.uniform(0, 1))
        if job.poll() == 0 or subject.kill(job, victims) == 0:
            return None
    facts = [f"on {ranks} rank(s)"]
    if subject.result.exists():
        draws = demcmc.load(subject.result).posterior.sizes["draw"]
        facts += ["the file opened", "file had draws" if draws else "file was in warm-up"]
    else:
        assert not drawing, "a job that draws has published"
        facts += ["before the first file"]
    return facts + ["left a half-written draft"] * any(subject.parts.glob("*.draft"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    chance, kills, jobs = random.Random(options.seed), 0, 0
    tally: collections.Counter[str] = collections.Counter()
    while kills < options.kills:
        settings = {"ess": 20_000, "seed": jobs + 1, "scheme": "auto"}
        if jobs % 2:
            settings |= {"ess": 1500, "scheme": "paper"}
        with tempfile.TemporaryDirectory() as folder:
            subject = Subject(Path(folder, "killed"), **settings)
            subject.set_knobs(pause=2e-5, saving_often=True)
            while kills < options.kills and (facts := kill_once(subject, chance)):
                kills += 1
                tally.update(facts)
            subject.set_knobs()
            subject.run_here()
            assert_same(subject.contents(), uninterrupted(Path(folder, "whole"), **settings))
        jobs += 1
        print(f"job {jobs} ({settings['scheme']}) equals its uninterrupted run; {kills} kills so far", flush=True)
    for fact, count in sorted(tally.items()):
        print(f"{count:5}  {fact}")


if __name__ == "__main__":
    main()
