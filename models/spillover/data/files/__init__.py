"""One reader a file format. Each gives a sheet of cells."""
