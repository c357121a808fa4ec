import re
import tomllib

import spillover
from tests.spillover.families.cases import ARCH, SPILLING, family
from tests.support import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_settings_and_the_parameter_file_shown_are_valid():
    (job,) = map(tomllib.loads, blocks("reference/models.md", "toml"))
    (params,) = map(tomllib.loads, blocks("reference/point-estimates.md", "toml"))
    assert spillover.make_model(data=family().table, **job["model"]).bounds[1][-1] == 100
    assert spillover.loglik(spillover.make_family("eccc", family().table, **ARCH), params) == spillover.loglik(
        family(), SPILLING
    )
