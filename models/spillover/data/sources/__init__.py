"""An opened file's records, in each of the shapes that vendors serve."""
