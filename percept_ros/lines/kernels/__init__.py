"""The compiled loops of line extraction. A `.pxd` file declares what its module shares."""
