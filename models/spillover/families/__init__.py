"""What a model family is, and one folder for each."""
