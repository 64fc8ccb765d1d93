# The public names. `__init__.py` reads this file, and imports each on first use.
from . import (
    algorithms as algorithms,
    compression as compression,
    events as events,
    gradients as gradients,
    plots as plots,
    problems as problems,
    prox as prox,
    schedules as schedules,
    smooth as smooth,
    testing as testing,
    topologies as topologies,
)
from .algorithms import Local as Local, Message as Message
from .analysis.analysis import Analysis as Analysis, analyze as analyze
from .config.loading import load_scenario as load_scenario
from .errors import GuaranteeWarning as GuaranteeWarning, InputError as InputError
from .network.links import Links as Links, Timing as Timing
from .objectives import Objective as Objective, Problem as Problem
from .plots.page.writing import report as report
from .readers import (
    backbone as backbone,
    read_contacts as read_contacts,
    read_dataset as read_dataset,
    read_topology as read_topology,
)
from .running.gathering import gather as gather
from .running.live import LiveNetwork as LiveNetwork, launch as launch
from .running.nodes import run_node as run_node
from .running.runner import resume as resume, run as run, run_async as run_async
from .scenario.scenario import Scenario as Scenario
from .studies.comparison import Comparison as Comparison, compare as compare
from .studies.critical import critical_step as critical_step
from .studies.sweeps import sweep as sweep
from .trace.reading import open_trace as open_trace
from .trace.trace import Trace as Trace

__version__: str
