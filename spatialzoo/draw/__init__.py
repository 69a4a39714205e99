"""Maps, charts and HTML, from arrays and frames. It knows no model."""
