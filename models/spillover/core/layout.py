"""The layout of a `Family` from another package."""

from spillover.parameters.layout import Field, Layout, link_labels, make_field, pair_labels

__all__ = ["Field", "Layout", "link_labels", "make_field", "pair_labels"]
