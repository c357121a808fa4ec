"""Write arithmetic once, and get from it vector code and its gradient. docs/reference/architecture.md has the outline."""
