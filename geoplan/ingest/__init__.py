"""Files, downloads and tables in; a road network, snapped points and a plane graph out. Private."""
