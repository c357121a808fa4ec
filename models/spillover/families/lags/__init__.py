"""What `eccc` and `egarch` share: variance equations with matrices of ARCH, leverage and GARCH terms at each lag."""
