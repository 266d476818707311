"""Independent trees of particles, which split on the way up and may be thinned on the way down.

Copies wait on a stack, so each tree is walked depth first and memory does not grow with it.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from stocsim._core.paths.stepper cimport SS_MAX_LANES, Stepper
from stocsim._core.splitting.particles cimport Rows, Particles, Tag, append, load, save

import numpy as np

from stocsim._core.watch import Stopped

cdef enum:
    COINS = 128
    # A level that launches this many particles more than GROWTH times the first has exploded.
    SLACK = 1 << 18
    GROWTH = 1000

# On the stack, this precedes the record.
cdef struct Waiting:
    Tag tag
    int64_t copies
    double low, high

cdef enum:
    HEADER = 8  # doubles that hold a Waiting


cdef class Forest(Particles):
    """Grows ``roots`` trees from ``starts``, which holds one record or one for each.

    Column k of ``rises`` and ``falls`` holds the scores at which a particle of level k goes up or
    down a level; their rows cut the horizon into equal spans. Going up, it becomes on average
    ``splits[k]`` particles, which share its weight; ``splits`` has one row, or one for each root.
    Going down, it plays the matching Russian roulette or, under ``restart``, ends if it was born
    at that level.

    With ``warmup`` >= 0 the target ends nothing, and each later step there adds to the tally.

    Attributes
    ----------
    tallies : for each root, the weight that reached the target
    flux : for each level, the weight that went up from it or, last, reached the target
    launches : for each level, the particles started there
    """

    cdef const double[:, ::1] starts, rises, falls, splits
    cdef double[::1] tally, level_flux, level_launches
    cdef readonly object tallies, flux, launches
    cdef Rows stack
    cdef int64_t roots, planted
    cdef int levels, spans, coins_left
    cdef double span, warmup
    cdef bint restart, roulette
    cdef double[COINS] coins

    def __init__(
        self, Stepper stepper, double floor, double target, double horizon, int64_t longest_path,
        starts, int64_t roots, rises, falls, splits, bint restart, double warmup=-1,
    ):
        Particles.__init__(self, stepper, floor, target, horizon, longest_path)
        self.starts, self.roots, self.restart, self.warmup = starts, roots, restart, warmup
        self.spans, self.levels = rises.shape
        if (
            starts.shape not in ((1, self.record_width), (roots, self.record_width))
            or falls.shape != rises.shape
            or splits.shape not in ((1, self.levels - 1), (roots, self.levels - 1))
            or (rises[:, -1] < INFINITY).any() or (falls[:, 0] > -INFINITY).any()
        ):
            raise ValueError("the tables of the forest do not fit together")
        self.rises, self.falls, self.splits = rises, falls, splits
        self.roulette = not restart and len(splits) == 1 and (falls > -INFINITY).any()
        self.span = horizon / self.spans
        self.stack = Rows(HEADER + self.record_width)
        self.tally = self.tallies = np.zeros(roots)
        self.level_flux = self.flux = np.zeros(self.levels)
        self.level_launches = self.launches = np.zeros(self.levels)

    def grow(self):
        with nogil:
            self.run()

    cdef inline double coin(self) noexcept nogil:
        if self.coins_left == 0:
            self.stepper.stream.c.uniforms(&self.stepper.stream.c, self.coins, COINS)
            self.coins_left = COINS
        self.coins_left -= 1
        return self.coins[self.coins_left]

    cdef int launch(self, int lane) except -1 nogil:
        cdef double *row
        cdef Waiting *waiting
        if self.stack.count:
            row = self.stack.data + (self.stack.count - 1) * self.stack.width
            waiting = <Waiting *>row
            self.tags[lane] = waiting.tag
            load(self, lane, row + <int>HEADER)
            waiting.copies -= 1
            self.stack.count -= waiting.copies == 0
            if waiting.high > self.score[lane] and not self.timed:  # no more splits are due
                self.low[lane], self.high[lane] = waiting.low, waiting.high
                return 1
        elif self.planted < self.roots:
            self.tags[lane] = Tag(1, self.planted, 0, -1, 0, 0)
            load(self, lane, &self.starts[self.planted if self.starts.shape[0] > 1 else 0, 0])
            self.planted += 1
            self.level_launches[0] += 1
        else:
            return 0
        return place(self, lane)

    cdef int refill(self, const int *gaps, int count) except -1 nogil:
        if not self.timed:
            # With a constant width, the copying has no loop.
            if self.copied_width == 2:
                count = launch_plainly(self, gaps, count, 2)
            else:
                count = launch_plainly(self, gaps, count, self.copied_width)
        return Particles.refill(self, gaps, count) if count else 0

    cdef int review(self, int lane) except -1 nogil:
        cdef Tag *tag = &self.tags[lane]
        cdef double score = self.score[lane], clock = self.clock[lane]
        cdef int level
        if score >= self.target and self.warmup < clock <= self.horizon:
            self.tally[tag.owner] += tag.weight
            if self.warmup < 0:
                for level in range(tag.level, self.levels):
                    self.level_flux[level] += tag.weight
                self.succeeded(lane)
                return 0
        if score <= self.floor or clock >= self.horizon:
            return 0
        return place(self, lane)

    cdef int review_all(self, int *lanes, int count) except -1 nogil:
        if self.timed and self.spans > 1:
            count = move_windows(self, lanes, count)
        if self.timed or not self.roulette:
            return Particles.review_all(self, lanes, count)
        # Most events are falls. They are set apart and settled without a branch, since neither
        # the direction of an event nor the outcome of roulette can be predicted.
        cdef int[SS_MAX_LANES] fallen
        cdef double[SS_MAX_LANES] coins
        cdef const double *rises = &self.rises[0, 0]
        cdef const double *falls = &self.falls[0, 0]
        cdef const double *splits = &self.splits[0, 0]
        cdef double *score = self.score
        cdef double floor = self.above_floor, target = self.target
        cdef double *low = self.low
        cdef double *high = self.high
        cdef Tag *tag
        cdef int k, lane, level, below, played = 0, risen = 0, ended = 0
        for k in range(count):
            lane = lanes[k]
            lanes[risen] = fallen[played] = lane
            below = score[lane] < low[lane]
            played += below
            risen += not below
        for k in range(risen):
            lane = lanes[ended] = lanes[k]
            ended += not (place(self, lane) if score[lane] < target else Forest.review(self, lane))
        self.stepper.stream.c.uniforms(&self.stepper.stream.c, coins, played)
        for k in range(played):
            lane = lanes[ended] = fallen[k]
            tag = &self.tags[lane]
            level = max(tag.level - 1, 0)  # from level 0, only the floor is a fall
            ended += (score[lane] < floor) | (coins[k] * splits[level] >= 1)
            tag.level = level
            tag.weight *= splits[level]
            low[lane], high[lane] = max(falls[level], floor), min(rises[level], target)
        return ended

    cdef int succeeded(self, int lane) except -1 nogil:
        return 0

    cdef int copied(self, int lane, double copies) except -1 nogil:
        return 0


cdef inline int launch_plainly(Forest self, const int *gaps, int count, int width) noexcept nogil:
    """As ``launch`` from the last gap down, while no particle needs placing; return the rest."""
    cdef double *x = self.x[0]
    cdef double *low = self.low
    cdef double *high = self.high
    cdef Py_ssize_t stride = self.x[1] - x, size = self.stack.width
    cdef Py_ssize_t end = self.stack.count * size
    cdef double *data = self.stack.data
    cdef const double *record
    cdef Waiting *waiting
    cdef int64_t steps = self.steps, left
    cdef int j, k, lane
    while count and end:
        waiting = <Waiting *>(data + end - size)
        record = <double *>waiting + <int>HEADER
        if not waiting.high > record[width - 1]:
            break
        count -= 1
        lane = gaps[count]
        left = waiting.copies = waiting.copies - 1
        end -= size & -<Py_ssize_t>(left == 0)
        self.tags[lane] = waiting.tag
        self.tags[lane].launched = steps
        for j in range(width):
            x[j * stride + lane] = record[j]
        low[lane], high[lane] = waiting.low, waiting.high
    self.stack.count = end // size
    record = &self.starts[0, 0]
    if end or self.starts.shape[0] > 1 or not record[width - 1] < self.rises[0, 0]:
        return count
    left = min(count, self.roots - self.planted)
    for k in range(left):
        lane = gaps[count - 1 - k]
        self.tags[lane] = Tag(1, self.planted + k, steps, -1, 0, 0)
        for j in range(width):
            x[j * stride + lane] = record[j]
        low[lane], high[lane] = self.above_floor, min(self.rises[0, 0], self.target)
    self.planted += left
    self.level_launches[0] += left
    return count - left


cdef inline int move_windows(Forest self, int *lanes, int count) noexcept nogil:
    """Most events under a horizon are only the start of a span. Settle those without a branch,
    and leave the others in the list."""
    cdef const double *rises = &self.rises[0, 0]
    cdef const double *falls = &self.falls[0, 0]
    cdef const double *score = self.score
    cdef const double *clock = self.clock
    cdef double *low = self.low
    cdef double *high = self.high
    cdef double *due = self.due
    cdef double span = self.span, horizon = self.horizon
    cdef double floor = self.above_floor, target = self.target, below, above
    cdef int k, lane, row, at, left = 0, levels = self.levels, last = self.spans - 1
    for k in range(count):
        lane = lanes[left] = lanes[k]
        row = min(<int>(clock[lane] / span), last)
        at = row * levels + self.tags[lane].level
        below, above = max(falls[at], floor), min(rises[at], target)
        low[lane], high[lane] = below, above
        due[lane] = horizon if row == last else (row + 1) * span
        left += (score[lane] < below) | (score[lane] >= above) | (clock[lane] >= horizon)
    return left


cdef inline int place(Forest self, int lane) except -1 nogil:
    """Bring the particle to the level of its score and set its window; return 0 if it ends."""
    cdef Tag *tag = &self.tags[lane]
    cdef double score = self.score[lane], mean
    cdef int row = 0
    if self.timed:
        row = min(<int>(self.clock[lane] / self.span), self.spans - 1)
        self.due[lane] = self.horizon if row == self.spans - 1 else (row + 1) * self.span
    cdef const double *rises = &self.rises[row, 0]
    cdef const double *falls = &self.falls[row, 0]
    cdef const double *splits = &self.splits[tag.owner if self.splits.shape[0] > 1 else 0, 0]

    while score >= rises[tag.level]:
        split(self, lane, splits[tag.level])
    while score < falls[tag.level]:
        mean = splits[tag.level - 1]
        if tag.birth_level == tag.level if self.restart else self.coin() * mean >= 1:
            return 0
        tag.level -= 1
        tag.weight *= mean
        if not self.restart:
            break  # one level a step, so that a wrong guess of importance cannot cost much

    self.low[lane] = max(falls[tag.level], self.above_floor)
    self.high[lane] = min(rises[tag.level], self.target)
    return 1


cdef inline int split(Forest self, int lane, double mean) except -1 nogil:
    cdef Tag *tag = &self.tags[lane]
    cdef double copies = <int64_t>mean
    cdef Waiting *waiting
    if copies != mean:
        copies += self.coin() < mean - copies
    self.level_flux[tag.level] += tag.weight
    tag.level += 1
    tag.weight /= mean
    self.level_launches[tag.level] += copies
    if self.level_launches[tag.level] > <double>SLACK + <double>GROWTH * max(
        self.level_launches[0], self.level_launches[1] if self.timed else 0
    ):
        with gil:
            raise Stopped("exploded")
    if copies > 1:
        waiting = <Waiting *>append(self.stack)
        waiting.tag, waiting.copies = tag[0], <int64_t>copies - 1
        waiting.tag.birth_level = tag.level
        waiting.low = max(self.falls[0, tag.level], self.above_floor)
        waiting.high = min(self.rises[0, tag.level], self.target)
        save(self, lane, <double *>waiting + <int>HEADER)
        if tag.node >= 0:
            self.copied(lane, copies - 1)
    return 0


cdef class RememberingForest(Forest):
    """Keeps, for each root, one path to the target, chosen with the chance of its weight.

    A node is a record, its parent and a count of references. One that is no longer any
    particle's past goes on a free list, threaded through the parents.
    """

    cdef Rows nodes
    cdef int64_t free
    cdef int64_t[::1] chosen

    def grow(self):
        self.nodes, self.free = Rows(self.record_width + 2), -1
        self.chosen = np.full(self.roots, -1, np.int64)
        self.timed, self.copied_width = True, self.record_width
        Forest.grow(self)

    def paths(self):
        """The records along each kept path, in the order of the roots with a tally."""
        paths = []
        cdef int64_t node
        table = self.nodes.to_array()
        starts = np.broadcast_to(self.starts, (self.roots, self.record_width))
        for start, node in zip(starts, self.chosen):
            trail = []
            while node >= 0:
                trail.append(node)
                node = <int64_t>self.links(node)[0]
            if trail:
                paths.append(np.vstack([start, table[trail[::-1], :self.record_width]]))
        return paths

    cdef inline double *links(self, int64_t node) noexcept nogil:
        return self.nodes.data + node * self.nodes.width + self.record_width

    cdef int stepped(self) except -1 nogil:
        cdef int lane
        cdef int64_t node
        for lane in range(self.active):
            if self.free < 0:
                node = self.nodes.count
                append(self.nodes)
            else:
                node, self.free = self.free, <int64_t>self.links(self.free)[0]
            save(self, lane, self.links(node) - self.record_width)
            self.links(node)[0] = self.tags[lane].node
            self.links(node)[1] = 1
            self.tags[lane].node = node
        return 0

    cdef void release(self, int64_t node) noexcept nogil:
        cdef double *links
        while node >= 0:
            links = self.links(node)
            links[1] -= 1
            if links[1] > 0:
                return
            links[0], self.free, node = self.free, node, <int64_t>links[0]

    cdef int copied(self, int lane, double copies) except -1 nogil:
        self.links(self.tags[lane].node)[1] += copies
        return 0

    cdef int succeeded(self, int lane) except -1 nogil:
        cdef Tag *tag = &self.tags[lane]
        if self.coin() * self.tally[tag.owner] <= tag.weight:
            self.release(self.chosen[tag.owner])
            self.chosen[tag.owner] = tag.node
            self.links(tag.node)[1] += 1
        return 0

    cdef int review(self, int lane) except -1 nogil:
        if Forest.review(self, lane):
            return 1
        self.release(self.tags[lane].node)
        return 0
