"""What `eccc` and `egarch` share: matrices of ARCH, leverage and GARCH terms at each lag."""
