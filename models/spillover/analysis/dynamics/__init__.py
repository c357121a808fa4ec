"""The import path of the first release, which families from other packages use."""
