"""The zarr layout. Only this package knows the paths inside a store."""
