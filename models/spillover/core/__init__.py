"""The import paths of the first release, which families from other packages use."""
