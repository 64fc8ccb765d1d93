"""The buses and branches of a MATPOWER case."""

from emulator.readers.matpower import parse_case
from emulator.readers.networks.listing import Listing


def read_grid(text: str, notes: list[str]) -> Listing:
    case, listing = parse_case(text), Listing("a MATPOWER case")
    numbers, is_live = case.buses(notes)
    listing.nodes = {str(number): {} for number in numbers[is_live]}
    for source, target in case.in_service("branch", "BR_STATUS", ["F_BUS", "T_BUS"], notes)[1]:
        listing.add_link(str(source), str(target), False, {})
    if "dcline" in case.others:
        notes.append("The lines in mpc.dcline are not read.")
    return listing
