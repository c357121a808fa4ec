import sys

from tests.support import ROOT

sys.path.append(str(ROOT / "benchmarks"))  # as when Python runs a script there
