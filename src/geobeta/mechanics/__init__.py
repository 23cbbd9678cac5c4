"""Meshes, materials, finite elements, limit analysis and seepage."""
