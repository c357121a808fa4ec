"""What a sheet's rows and columns are."""
