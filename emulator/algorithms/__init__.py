"""The methods, each a state machine with no I/O, and the protocols for writing another.

Agent i holds a smooth term s and a nonsmooth term r, and together the agents minimize the sum. In
the equations, `A[v, u]` is the share that u sends to v, so the columns of A sum to 1. A method
refuses what it cannot run, and gives a `GuaranteeWarning` outside its assumptions.
"""

from emulator.algorithms.add_opt import ADDOPT
from emulator.algorithms.admm import ADMM
from emulator.algorithms.apd import APD
from emulator.algorithms.base import Algorithm, Message, State
from emulator.algorithms.bridge import BRIDGE
from emulator.algorithms.dagp import DAGP
from emulator.algorithms.dgd import DGD
from emulator.algorithms.frost import FROST
from emulator.algorithms.gradient_push import GradientPush
from emulator.algorithms.nids import NIDS
from emulator.algorithms.peer import PeerAlgorithm, PeerLocal
from emulator.algorithms.pg_extrapush import PGExtraPush
from emulator.algorithms.prox_push_diging import ProxPushDIGing
from emulator.algorithms.push_diging import PushDIGing
from emulator.algorithms.push_pull import PushPull
from emulator.algorithms.push_sum import PushSum
from emulator.algorithms.sonata import SONATA
from emulator.algorithms.subgradient_push import SubgradientPush
from emulator.algorithms.tunable import Positive, Step
from emulator.objectives import Local

__all__ = [
    "ADDOPT",
    "ADMM",
    "APD",
    "BRIDGE",
    "DAGP",
    "DGD",
    "FROST",
    "NIDS",
    "SONATA",
    "Algorithm",
    "GradientPush",
    "Local",
    "Message",
    "PGExtraPush",
    "PeerAlgorithm",
    "PeerLocal",
    "Positive",
    "ProxPushDIGing",
    "PushDIGing",
    "PushPull",
    "PushSum",
    "State",
    "Step",
    "SubgradientPush",
]
