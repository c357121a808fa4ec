"""What a cell says: numbers, dates, times and time zones."""
