"""The inner loop of `LevelSums`, for large jobs."""

import numpy as np

from artstat.jit import cached_jit


def sum_rows(codes: np.ndarray, offsets: np.ndarray | None, features: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros((len(codes), size, features.shape[1]))
    if offsets is None and features.shape[1] == 2:
        # As complex numbers, both features are added by one instruction.
        _sum_pairs(codes, features.view(complex)[:, 0], sums.view(complex)[..., 0])
    else:
        _sum_any(
            codes, np.zeros(codes.shape[1], dtype=np.intp) if offsets is None else offsets, features, sums
        )
    return sums


@cached_jit
def _sum_pairs(codes: np.ndarray, pairs: np.ndarray, sums: np.ndarray) -> None:
    """Four copies at a time, so that one sum needn't wait for the last addition to the same level."""
    whole = len(codes) // 4 * 4
    for copy in range(0, whole, 4):
        for row in range(len(pairs)):
            pair = pairs[row]
            for lane in range(4):
                sums[np.uint64(copy + lane), np.uint64(codes[np.uint64(copy + lane), row])] += pair
    for copy in range(whole, len(codes)):
        for row in range(len(pairs)):
            sums[copy, np.uint64(codes[copy, row])] += pairs[row]


@cached_jit
def _sum_any(codes: np.ndarray, offsets: np.ndarray, features: np.ndarray, sums: np.ndarray) -> None:
    for copy in range(len(codes)):
        for row in range(len(features)):
            slot = np.uint64(offsets[row] + codes[copy, row])
            for column in range(features.shape[1]):
                sums[copy, slot, column] += features[row, column]
