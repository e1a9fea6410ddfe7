"""Reading coefficient maps at particles, with the cloud that assigned the mesh."""

from collections.abc import Sequence

import numpy as np

from ...inputs.assignment import cloud, support


class Interpolation:
    def __init__(self, coordinates: np.ndarray, scheme: str, lengths: Sequence[int]) -> None:
        self.width, self.lengths = support(scheme), lengths
        clouds = [cloud(scheme, x) for x in coordinates.T]
        self.cells = [first[:, None] + np.arange(self.width) for first, _ in clouds]
        self.shares = [np.stack(shares, 1) for _, shares in clouds]

    def read(
        self, a: np.ndarray, plane: int, planes: int, strides: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the particles that touch a batch of planes, and what its a[row, cell] adds to their [row,
        particle].
        """
        from scipy.sparse import csr_array

        x = (self.cells[0] - plane) % self.lengths[0]
        touched = np.flatnonzero((x < planes).any(1))
        inside = x[touched] < planes
        cells, shares = x[touched] * inside * strides[0], self.shares[0][touched] * inside
        for index, share, n, stride in list(zip(self.cells, self.shares, self.lengths, strides))[1:]:
            cells = np.repeat(cells, self.width, 1) + np.tile(index[touched] % n * stride, cells.shape[1])
            shares = np.repeat(shares, self.width, 1) * np.tile(share[touched], shares.shape[1])
        starts = np.arange(len(touched) + 1) * cells.shape[1]
        matrix = csr_array(
            (shares.ravel().astype(a.dtype), cells.ravel(), starts), (len(touched), a.shape[1])
        )
        return touched, np.array([matrix @ row for row in a])
