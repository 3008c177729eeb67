"""The streaming projector: its random vectors, its sums, the good event and τ, and its records."""

from seqproj.projector.bank import Bank, ProjectorBank, advance, arrays_of
from seqproj.projector.guarantee import DUE, REFUSED, ROUNDING, SLACK, SUSPECT, Guarantee, GuaranteeWarning, Projection
from seqproj.projector.projector import (
    GoodEventViolated,
    GoodEventWarning,
    SequentialProjector,
    projector_on,
    spectator_of,
)
from seqproj.projector.report import Report, report_of
from seqproj.projector.scalar import scalar_bytes
from seqproj.projector.stream import ALL_MODELS
from seqproj.projector.sums import GIVEN, LEFT_OVER, QRTable, Sums, Tables, add_row
from seqproj.projector.trace import Trace
from seqproj.projector.vector import Vectors, VectorStream, project, skip, vector_bytes
