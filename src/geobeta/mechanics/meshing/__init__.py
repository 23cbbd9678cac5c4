"""Graded triangle meshes from a sketch of lines, and their morphing."""
