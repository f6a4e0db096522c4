"""The networks that need no file: the papers' own, and TopoHub's."""
