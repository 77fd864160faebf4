"""The inner loops, which find the functions that a basis is coupled to.

A term takes the function n down to a *rung* γ = n − lowered, and up again to m = γ + raised, with
the element coefficient · √(n!/γ!) · √(m!/γ!). Functions are looked up by their keys, in tables
with open addressing. Single elements stand in place of slices, which are slow to compile.
"""

import numpy as np

from nfgrid.kernels.loops import compiled
from nfgrid.ladder.terms import Lowerings, Raisings

Array = np.ndarray


@compiled
def _place(table: Array, keys: Array, key: np.uint64) -> int:
    """Where the table has the index of `key` in `keys`, or the −1 that it would replace."""
    mask = len(table) - 1
    place = np.int64(key * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & mask
    while table[place] >= 0 and keys[table[place]] != key:
        place = (place + 1) & mask
    return place  # type: ignore[return-value]


@compiled
def _unset(size: int) -> Array:
    indices = np.empty(size, np.int32)
    for place in range(size):
        indices[place] = -1
    return indices


@compiled
def _table(keys: Array, count: int, room: int) -> Array:
    size = 16
    while size < 2 * room:
        size *= 2
    table = _unset(size)
    for index in range(count):
        table[_place(table, keys, keys[index])] = index
    return table


@compiled
def descend(
    quanta: Array,
    importance: Array,
    threshold: float,
    multipliers: Array,
    lowerings: Lowerings,
    sizes: Array,
    degree: int,
    room: int,
) -> tuple[int, Array, Array, Array, Array, Array]:
    """Every way down from each function from which some term passes the threshold.

    Returns their number and, for the first `room` of them, the function, the lowering, √(n!/γ!)
    and the weight that multiplies a term's size. The last array is the exact diagonal. No
    term lowers by more than `degree` quanta.
    """
    table = _table(lowerings.keys, len(lowerings.keys), 2 * len(lowerings.keys))
    count, axes = 0, np.empty(quanta.shape[1], np.int32)
    sources, groups = np.empty(room, np.int32), np.empty(room, np.int32)
    factors, weights = np.empty(room), np.empty(room, np.float32)
    diagonal, taken = np.empty(len(quanta)), np.empty(quanta.shape[1], np.int32)
    for source in range(len(quanta)):
        n, key, total = quanta[source], np.uint64(0), 0
        diagonal[source], excited, height = 0.0, 0, 0
        for axis in range(len(n)):
            if n[axis]:
                axes[excited], taken[axis] = axis, 0
                excited, height = excited + 1, height + n[axis]
        occupied = axes[:excited]
        while True:
            group = table[_place(table, lowerings.keys, key)]
            if group >= 0:
                square = 1.0
                for axis in occupied:
                    for step in range(taken[axis]):
                        square *= n[axis] - step
                diagonal[source] += lowerings.diagonal[group] * square
                # Raising from a high rung gives more than the term's size, which is from γ = 0.
                weight = importance[source] * np.sqrt(square * (1 + height - total))
                first = lowerings.first[group]
                if first < lowerings.first[group + 1] and weight * sizes[first] >= threshold:
                    if count < room:
                        sources[count], groups[count] = source, group
                        factors[count], weights[count] = np.sqrt(square), weight
                    count += 1
            for axis in occupied:  # count on, like an odometer
                if taken[axis] < n[axis] and total < degree:
                    taken[axis] += 1
                    key, total = key + multipliers[axis], total + 1
                    break
                key -= np.uint64(taken[axis]) * multipliers[axis]
                total -= taken[axis]
                taken[axis] = 0
            else:
                break
    return count, sources, groups, factors, weights, diagonal


@compiled
def bucket_order(buckets: Array, order: Array, count: int) -> tuple[Array, Array]:
    """`order` sorted stably by bucket, and where each bucket starts."""
    starts = np.empty(count + 2, np.int32)
    for bucket in range(count + 2):
        starts[bucket] = 0
    for bucket in buckets:
        starts[bucket + 2] += 1
    for bucket in range(count):
        starts[bucket + 2] += starts[bucket + 1]
    arranged = np.empty_like(order)
    for index in order:
        arranged[starts[buckets[index] + 1]] = index
        starts[buckets[index] + 1] += 1
    return arranged, starts[:-1]


@compiled
def runs(
    part: int,
    parts: int,
    threshold: float,
    groups: Array,
    starts: Array,
    weights: Array,
    first: Array,
    raisings: Raisings,
) -> Array:
    """(term, start, stop): the ways down from which each term leads into one part of the keys."""
    found, count = np.empty((len(raisings.keys), 3), np.int32), 0
    for row, group in enumerate(groups):
        for term in range(first[group], first[group + 1]):
            bucket = row * parts + ((part - np.int64(raisings.keys[term])) & (parts - 1))
            start, size = starts[bucket], raisings.sizes[term]
            low, high = start, starts[bucket + 1]
            if low == high or weights[low] * size < threshold:
                continue
            while low < high:
                middle = (low + high) // 2
                if weights[middle] * size >= threshold:
                    low = middle + 1
                else:
                    high = middle
            found[count, 0], found[count, 1], found[count, 2] = term, start, low
            count += 1
    return found[:count]


@compiled
def _rise(quanta: Array, source: int, lowered: Array, group: int, axes: Array, term: int) -> float:
    """√(m!/γ!)."""
    square, level, last = 1.0, 0, -1
    for place in range(axes.shape[1]):
        axis = axes[term, place]
        if axis < 0:
            break
        level = level + 1 if axis == last else quanta[source, axis] - lowered[group, axis] + 1
        square, last = square * level, axis
    return np.sqrt(square)


@compiled
def couple(
    found: Array,
    total: int,
    inside: bool,
    members: Array,
    ways: tuple[Array, Array, Array, Array],
    basis: tuple[Array, Array, Array],
    lowered: Array,
    raisings: Raisings,
) -> tuple[Array, Array, Array, Array]:
    """The elements of some `runs`, as rows, columns and values, with repeats to be added up.

    `members` are the basis's functions in that part. `inside` the basis, an element is taken from
    the more important of its two functions alone. Outside, rows number the functions that are
    met, whose quanta are returned too.
    """
    (sources, groups, factors, rungs), (quanta, keys, ranks) = ways, basis
    known = count = len(members)
    met = np.empty(known + (0 if inside else total), np.uint64)
    for index in range(known):
        met[index] = keys[members[index]]
    table = _table(met, known, 4 * known if inside else len(met))
    outer = np.empty((len(met) - known, quanta.shape[1]), np.int16)
    rows, columns = np.empty(total, np.int32), np.empty(total, np.int32)
    values, axes, size = np.empty(total), raisings.axes, 0
    for run in range(len(found)):
        term = found[run, 0]
        up, coefficient = raisings.keys[term], raisings.coefficients[term]
        for way in range(found[run, 1], found[run, 2]):
            key, source, group = rungs[way] + up, sources[way], groups[way]
            place = _place(table, met, key)
            row = table[place]
            if inside:
                if row < 0 or ranks[members[row]] <= ranks[source]:
                    continue
            elif row < 0:
                table[place], met[count], row = count, key, count - known
                for axis in range(quanta.shape[1]):
                    outer[row, axis] = quanta[source, axis] - lowered[group, axis]
                for step in range(axes.shape[1]):
                    if axes[term, step] >= 0:
                        outer[row, axes[term, step]] += 1
                count += 1
            elif row < known:
                continue
            else:
                row -= known
            rows[size], columns[size] = row, source
            rise = _rise(quanta, source, lowered, group, axes, term)
            values[size] = coefficient * factors[way] * rise
            size += 1
    return rows[:size], columns[:size], values[:size], outer[: count - known]


@compiled
def merge(
    order: Array, starts: Array, columns: Array, values: Array, width: int
) -> tuple[Array, Array, Array]:
    """Compressed rows (starts, columns, values) from a `bucket_order`, with repeats added up."""
    merged, sums = np.empty(len(order), np.int32), np.empty(len(order))
    seen, ends, size = _unset(width), _unset(len(starts)), 0
    ends[0] = 0
    for row in range(len(starts) - 1):
        for index in order[starts[row] : starts[row + 1]]:
            column = columns[index]
            if seen[column] < ends[row]:
                seen[column], merged[size], sums[size] = size, column, 0.0
                size += 1
            sums[seen[column]] += values[index]
        ends[row + 1] = size
    return ends, merged[:size], sums[:size]


@compiled
def add_product(
    members: Array, starts: Array, columns: Array, values: Array, x: Array, y: Array
) -> None:
    """y += (A + Aᵀ) x, where A has the rows `members`."""
    own, total = np.empty(x.shape[1]), np.empty(x.shape[1])
    for index, row in enumerate(members):
        for state in range(x.shape[1]):
            own[state], total[state] = x[row, state], 0.0
        for entry in range(starts[index], starts[index + 1]):
            column, value = columns[entry], values[entry]
            for state in range(x.shape[1]):
                total[state] += value * x[column, state]
            for state in range(x.shape[1]):
                y[column, state] += value * own[state]
        for state in range(x.shape[1]):
            y[row, state] += total[state]


@compiled
def scatter(rows: Array, columns: Array, values: Array, x: Array, y: Array) -> None:
    """y += A x, in single precision."""
    for entry in range(len(rows)):
        row, column, value = rows[entry], columns[entry], np.float32(values[entry])
        for state in range(x.shape[1]):
            y[row, state] += value * x[column, state]


@compiled
def rough_diagonal(quanta: Array, constant: float, table: Array) -> Array:
    """⟨n|H|n⟩ from `Terms.pair_diagonal`."""
    diagonal, top = np.empty(len(quanta)), table.shape[2] - 1
    occupied = np.empty(quanta.shape[1] + 1, np.int32)
    for row in range(len(quanta)):
        count, energy = 0, constant
        for axis in range(quanta.shape[1]):
            occupied[count] = axis
            count += quanta[row, axis] > 0
        for a in range(count):
            i, left = occupied[a], 1.0
            for p in range(1, min(quanta[row, i], top) + 1):
                left *= quanta[row, i] - p + 1
                energy += left * table[i, i, p, 0]
                for b in range(a + 1, count if p < top else 0):
                    j, both = occupied[b], left
                    for q in range(1, min(quanta[row, j], top - 1) + 1):
                        both *= quanta[row, j] - q + 1
                        energy += both * table[i, j, p, q]
        diagonal[row] = energy
    return diagonal


@compiled
def first_order(
    residuals: Array, diagonal: Array, energies: Array, weights: Array
) -> tuple[Array, Array]:
    """Each outer function's amplitude in each state, and the weighted sum of its energies.

    The amplitude r/√(gap² + r²) is r/gap, but stays below 1 at a resonance.
    """
    amplitudes, scores = np.empty_like(residuals), np.empty(len(residuals), np.float32)
    for row in range(len(residuals)):
        score, own = np.float32(0), np.float32(diagonal[row])
        for state in range(residuals.shape[1]):
            r, gap = residuals[row, state], own - energies[state]
            amplitude = r / np.sqrt(gap * gap + r * r + np.float32(1e-30))
            amplitudes[row, state] = amplitude
            score += weights[state] * amplitude * r
        scores[row] = score
    return amplitudes, scores
