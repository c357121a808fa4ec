"""Many fits as one job: windows, periods and variants."""
