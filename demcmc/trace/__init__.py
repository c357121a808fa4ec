"""Write arithmetic once, and get from it vector code and its gradient. See docs/reference/architecture.md."""
