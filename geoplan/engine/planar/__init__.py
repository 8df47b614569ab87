"""The planar approximation schemes of Cohen-Addad, Pilipczuk and Pilipczuk (2019). Private."""
