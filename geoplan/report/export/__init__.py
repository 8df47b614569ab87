"""CSV files, the GeoPackage and the workbooks."""
