"""Tables as people save them in; checked rows with a place, a weight or a site's terms out."""
