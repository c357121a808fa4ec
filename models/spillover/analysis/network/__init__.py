"""Which links exist, and whether any does."""
