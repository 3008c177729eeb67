"""An A/B/n test: which variant is best, with an answer that holds however often one looks."""

from seqproj.experiment.experiment import Experiment
from seqproj.experiment.results import shown
