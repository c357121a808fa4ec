from pathlib import Path

from tests.releases.surface import surface


def test_public_names_options_and_job_keys_are_the_pinned_ones():
    pinned, now = set((Path(__file__).parent / "surface.txt").read_text().splitlines()), surface()
    assert not pinned - now, "users rely on these"
    assert not now - pinned, "these are new: pin them, as surface.py says"
