"""Write the scripts in this folder from the site profiles and the template that `demcmc submit` uses."""

from pathlib import Path

from demcmc.cluster.script import script_to_edit
from demcmc.cluster.site import load_site, site_names

for name in site_names():
    Path(__file__).with_name(f"{name}.sbatch").write_text(script_to_edit(load_site(name)), encoding="utf-8")
