"""How many units each car would buy from its menu, counted without sorting the prices."""

from aggregator.mechanism.kernels.jit import kernel, step
from aggregator.mechanism.types import UNPRICED, Amounts


@kernel
def count_affordable(
    prices: Amounts, menus: Amounts, value_start: Amounts, values: Amounts, counts: Amounts
) -> None:
    """A row of `menus` is a block of `prices`: its first row and column, its height and width."""
    for car in range(len(menus)):
        # Values fall, so the k-th reaches the k-th lowest price if k prices are no higher than it.
        low, high = 0, value_start[car + 1] - value_start[car]
        while low < high:
            units = (low + high + 1) // 2
            if _within(prices, menus[car], values[value_start[car] + units - 1]) >= units:
                low = units
            else:
                high = units - 1
        counts[car] = low


@step
def _within(prices: Amounts, menu: Amounts, value: int) -> int:
    row, column, height, width = menu[0], menu[1], menu[2], menu[3]
    count = 0
    for rank in range(height):
        known = prices[row + rank, column : column + width]
        for index in range(len(known)):
            count += known[index] <= value
        if value >= UNPRICED:
            count += width - len(known)
    return count
