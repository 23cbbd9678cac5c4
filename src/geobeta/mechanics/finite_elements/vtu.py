"""Results in the VTK unstructured grid format, which ParaView reads."""

from collections.abc import Mapping

import numpy as np

from geobeta.core.arrays import Array, Indices

_QUADRATIC_TRIANGLE = 22


def vtu_text(
    nodes: Array, elements: Indices, vectors: Mapping[str, Array], cells: Mapping[str, Array]
) -> str:
    """Elements with vectors at their nodes and one number each, turned so that y points up."""
    used, connectivity = np.unique(elements, return_inverse=True)

    def upright(vector: Array) -> Array:
        return np.column_stack([vector[used] * (1, -1), np.zeros(len(used))])

    count = len(elements)
    sections = {
        "Points": {"points": upright(nodes)},
        "Cells": {
            "connectivity": connectivity.ravel(),
            "offsets": 6 * np.arange(1, count + 1),
            "types": np.full(count, _QUADRATIC_TRIANGLE),
        },
        "PointData": {name: upright(vector) for name, vector in vectors.items()},
        "CellData": cells,
    }
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{len(used)}" NumberOfCells="{count}">',
    ]
    for tag, arrays in sections.items():
        lines += [f"<{tag}>", *(_data_array(*each) for each in arrays.items()), f"</{tag}>"]
    return "\n".join([*lines, "</Piece></UnstructuredGrid></VTKFile>", ""])


def _data_array(name: str, values: Array | Indices) -> str:
    kind = "Float64" if values.dtype.kind == "f" else "UInt8" if name == "types" else "Int64"
    components = ' NumberOfComponents="3"' if values.ndim == 2 else ""
    numbers = " ".join(f"{value:.9g}" for value in values.ravel().tolist())
    return (
        f'<DataArray type="{kind}" Name="{name}"{components} format="ascii">{numbers}</DataArray>'
    )
