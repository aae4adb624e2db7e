"""Mixtures of normals: what their components say of boxes, and how they are fitted."""
