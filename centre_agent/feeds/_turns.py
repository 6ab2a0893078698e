"""The order in which the files of a folder or an archive are imported."""

from enum import IntEnum

from centre_agent.formats.catalogues import is_catalogue
from centre_agent.formats.channel_table import is_channel_table
from centre_agent.formats.information import has_information
from centre_agent.formats.inventories import is_inventory
from centre_agent.formats.jma import is_deck
from centre_agent.formats.letter import is_mail
from centre_agent.formats.options import ImportOptions
from centre_agent.formats.packed import is_packed
from centre_agent.formats.pmon import is_trigger_list, read_zones
from centre_agent.formats.sac import is_alphanumeric_sac
from centre_agent.formats.tables.header import table_kind
from centre_agent.formats.tables.meanings import EVENTS, PICKS
from centre_agent.formats.waveforms import is_binary, is_text_waveform
from centre_agent.formats.win import win_form
from centre_agent.formats.win_picks import is_pick_file


class Turn(IntEnum):
    """Each kind may need those before it."""

    METADATA = 0
    PACKED = 1
    WAVEFORMS = 2
    ZONES = 3  # and trigger lists
    BULLETINS = 4


def turn_of(head: bytes, options: ImportOptions) -> Turn:
    """For a file that begins so. A wrong guess changes only the order."""
    if is_packed(head):
        return Turn.PACKED
    is_waveform = win_form(head) is not None or is_binary(head)
    if is_waveform or is_alphanumeric_sac(head) or is_text_waveform(head):
        return Turn.WAVEFORMS
    if is_inventory(head):
        return Turn.METADATA
    if any(test(head) for test in (is_mail, is_catalogue, is_pick_file, is_deck)):
        return Turn.BULLETINS
    if is_trigger_list(head):
        return Turn.ZONES
    if (kind := table_kind(head, options)) or is_channel_table(head):
        return Turn.BULLETINS if kind in (EVENTS, PICKS) else Turn.METADATA
    if has_information(head):
        return Turn.BULLETINS
    return Turn.ZONES if read_zones(head) else Turn.METADATA
