"""The extended constant-correlation GARCH (Conrad and Karanasos 2008)."""
