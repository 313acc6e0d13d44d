"""These modules draw figures. matplotlib is imported only when one is drawn."""
