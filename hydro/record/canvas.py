"""Fields as images: sampled on a raster by the ranks that hold them, and drawn by rank 0."""

from typing import Any

import dolfinx
import numpy as np

from hydro.model.formula import Array
from hydro.parallel import total
from hydro.problem import Problem

_PIXELS = {1: (1000,), 2: (160, 160), 3: (56, 56, 20)}


class Canvas:
    """An image is indexed [x] or [x, y], with NaN outside the domain; 3D is averaged along z."""

    def __init__(self, problem: Problem) -> None:
        space = self._space = problem.space
        self.bounds, self._shape = problem.case.domain.bounds, _PIXELS[space.dimension]
        self.axes = [
            low + (high - low) * (np.arange(n) + 0.5) / n
            for (low, high), n in zip(self.bounds, self._shape, strict=True)
        ]
        points = np.zeros((np.prod(self._shape), 3))
        points[:, : space.dimension] = np.reshape(
            np.meshgrid(*self.axes, indexing="ij"), (space.dimension, -1)
        ).T
        tree = dolfinx.geometry.bb_tree(space.mesh, space.dimension)
        hits = dolfinx.geometry.compute_collisions_points(tree, points)
        if not space.box:  # a box's cells are their own bounding boxes
            hits = dolfinx.geometry.compute_colliding_cells(space.mesh, hits, points)
        self._held = np.diff(hits.offsets) > 0
        self._points, self._cells = points[self._held], hits.array[hits.offsets[:-1][self._held]]
        self._holders = self._gather(np.ones(self._cells.size))

    def image(self, values: Array) -> Array:
        """Collective. A vector field gives an image for each component in the plane."""
        if values.ndim == 2:
            return np.array([self.image(row) for row in values[:2]])
        function = self._space.function(values, "image")
        sampled = function.eval(self._points, self._cells).ravel() if self._cells.size else []
        return self._gather(sampled) / np.where(self._holders > 0, self._holders, np.nan)

    @property
    def is_line(self) -> bool:
        return len(self.axes) == 1

    @property
    def aspect(self) -> float:
        """The height of a panel over its width."""
        if self.is_line:
            return 0.7
        width, height = np.diff(self.bounds[:2])[:, 0]
        return float(np.clip(height / width, 0.35, 1.3))

    def shade(self, panel: Any, image: Array, **style: Any) -> Any:
        width, height = np.diff(self.bounds[:2])[:, 0]
        aspect = "equal" if 0.2 < height / width < 3 else "auto"
        extent = np.ravel(self.bounds[:2])
        return panel.imshow(image.T, origin="lower", extent=extent, aspect=aspect, **style)

    def streamlines(self, panel: Any, current: Array, colour: str = "white") -> None:
        """Lines that thin out as the current weakens, and stop where it is negligible."""
        speed = np.hypot(*np.nan_to_num(current))
        if not speed.max() > 0:
            return
        strength = speed / speed.max()
        across, up = (np.ma.masked_where(strength < 2e-3, row / speed.max()).T for row in current)
        style = {"color": colour, "density": 0.75, "arrowsize": 0.8}
        panel.streamplot(*self.axes[:2], across, up, linewidth=0.2 + strength.T**0.5, **style)
        panel.set(xlim=self.bounds[0], ylim=self.bounds[1])

    def _gather(self, values: Any) -> Array:
        pixels = np.zeros(self._held.size)
        pixels[self._held] = values
        pixels = total(self._space.comm, pixels).reshape(self._shape)
        return pixels.sum(axis=2) if pixels.ndim == 3 else pixels
