"""What one thread needs to calculate a model. `wppm.model.workspace` fills these records from a plan."""

from wppm_kernels.compiling.arrays import Flag2, Index1, Index2, Real1, Real2, Real3, Real4
from wppm_kernels.compiling.records import Record
from wppm_kernels.engine.tape import Replay


class Grid(Record):
    """Nodes in ln L and ln|s|, for profiles out to |s| = 1. See `wppm.model.transform`."""

    lengths: Real1
    quadrature: Real1
    count: int
    """Of the nodes in |s|."""
    spacing: float
    response: Real2
    """The spectra of the cosine and the sine filter, with real and imaginary parts in turn."""
    execute: int
    plan: int
    """FFTW's function and its plan."""


class Factor(Record):
    """One effect on one group. Python is asked for its `values` unless it has the address of a `kernel`."""

    section: int
    count: int
    """Its arguments: their section of the tape, and how many they are."""
    kernel: int
    is_complex: bool
    blends: bool
    stretch: float
    """How many times as wide its profile is to be."""
    arguments: Real2
    lengths: Real1
    values: Real4
    """(1 + argument, component or 1, real and perhaps imaginary part, L)"""


class Group(Record):
    """Neighbouring reflections of a phase, which share a grid. It asks Python for a grid that is missing."""

    factors: list[Factor]
    section: int
    """Of the tape: g, and then the scale and the amplitude of each line."""
    first_component: int
    first_reflection: int
    owner: Index1
    share: Real1
    """For each component, its reflection and its part in that."""
    s_max: float
    first_column: int
    columns: int
    """One for each reflection, or one for their sum."""

    grids: list[Grid]
    """For each refinement in turn, those of each reach. Unmade ones have no `count`."""
    reach: int
    refinement: int
    coarsest: int
    finest: int
    is_stale: bool
    status: int

    moving: Index1
    """The parameters on which it depends."""
    arguments: Real3
    """(1 + moving, argument, component)"""
    placement: Real3
    """(1 + moving, quantity, reflection)"""
    ranks: Index1
    mixing: Real3
    """(reflection, shape, moving): how much of each of its `ranks` changes of shape a parameter causes."""
    tables: Real3
    """(reflection, 1 + shape, s): B-spline coefficients from the most negative s to the most positive."""
    log_first: float
    density: float
    core: float
    """ln of the first |s|, the nodes per unit of that, and the second |s|."""
    error: float
    """Of the tables, as a multiple of the tolerance."""
    tabulated: int
    """The refinement of the tables."""

    spare: Real3
    is_near: Flag2
    """(reflection, block)"""
    near: Real2
    has_moved: bool
    sites_move: bool
    """Whether q depends on a moving parameter."""


class Span(Record):
    """Some blocks of a pattern, with sums over their points."""

    first: int
    last: int
    weighted_nodes: Real3
    """(block, node, node): Σ weight·envelope²·cardinal·cardinal."""
    weighted_dense: Real3
    dense_moments: Real2
    among_dense: Real2
    gram: Real2
    """Among the columns and the observed intensities."""
    chi2: float
    jacobian: Real3
    """(parameter, block, point)"""
    linearised: Real2
    """JᵀW·[J, columns, residual]"""


class Pattern(Record):
    """Arrays over the points are (…, block, point of the block). See `wppm_kernels.engine.blocks`."""

    groups: list[Group]
    spans: list[Span]
    section: int
    """Of the tape: q and the envelope at the points and then the nodes, and then each background column."""
    cardinal: Real3
    places: Index1
    """For each column, its coefficient."""

    q: Real1
    envelope: Real2
    far: Real3
    rows: Index2
    dense: Real3
    """(block, column, point): the background's columns, and then the observed intensities."""
    weight: Real2
    residual: Real2
    is_envelope_new: bool
    is_dense_new: bool
    are_lines_new: bool
    """Since the spans' sums were last formed."""


class Workspace(Record):
    """With `is_threaded` it asks Python to run each step's tasks, and otherwise runs them itself."""

    replay: Replay
    patterns: list[Pattern]
    group_tasks: Index2
    span_tasks: Index2
    """(task, [pattern, which of its groups or spans])"""
    is_threaded: bool
    coefficients: Real1
