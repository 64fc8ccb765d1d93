"""Networks, data sets and text, read from files as users have them.

Every reader gives a result with notes on how it was read, or raises an `InputError` that names the
file, the line and the option that settles the matter.
"""

from emulator.readers.data.classes import two_classes
from emulator.readers.data.dataset import Dataset, read_dataset
from emulator.readers.data.points import Points, read_points
from emulator.readers.networks.backbones import backbone
from emulator.readers.networks.components import largest_component
from emulator.readers.networks.contacts import read_contacts
from emulator.readers.networks.topology import read_topology
from emulator.readers.text import read_text, read_text_with_notes

__all__ = [
    "Dataset",
    "Points",
    "backbone",
    "largest_component",
    "read_contacts",
    "read_dataset",
    "read_points",
    "read_text",
    "read_text_with_notes",
    "read_topology",
    "two_classes",
]
