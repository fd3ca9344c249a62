"""The users' demands in a channel file."""

import numpy as np

from satprecode._utils.checks import check_number
from satprecode.io.channels.fields import ChannelData, is_given
from satprecode.scenario.demand import Demand

# No link carries this many bit/s/Hz, so a higher demand is probably in another unit.
_PLAUSIBLE = 30
NEEDS_BAND = (
    "a demand in Mbit/s needs the width of the whole band, and the link budget knows only a "
    "subcarrier's; give --bandwidth-mhz (bandwidth_mhz in Python, data.bandwidth_mhz in a config)"
)


def demands_in(
    data: ChannelData, default: Demand | None, bandwidth_mhz: float | None
) -> np.ndarray | None:
    """[drop, user] in bit/s/Hz: the file's own, and ``default`` for the users who have none."""
    report = data.report
    drops, users = data.ids.user.shape
    own = data.fields.get("demand")
    if "demand_mbit_s" in data.fields:
        if own is not None:
            raise report.error("it has a demand in bit/s/Hz and one in Mbit/s; keep one of them")
        if bandwidth_mhz is None:
            raise report.error(NEEDS_BAND)
        own = data.fields["demand_mbit_s"] / check_number("bandwidth_mhz", bandwidth_mhz, 1e-3, 1e5)
    elif own is not None and (own > _PLAUSIBLE).any():
        report.warn(
            f"a demand of {np.nanmax(own):g} bit/s/Hz is more than any link carries; if it is in "
            "Mbit/s, name the field demand_mbit_s"
        )
    drawn = default.draw(users, range(drops), "file", 0) if default else None
    if own is None:
        return drawn
    if drawn is not None:
        if (abs(own - drawn) > 1e-6).any():
            report.warn("has its own demand, which is used in place of the one given")
        own = np.where(np.isnan(own), drawn, own)
    for drop, user in np.argwhere(np.isnan(own) & is_given(data.ids.user)):
        where = f"drop {data.ids.drop[drop]}, user {data.ids.user[drop, user]}"
        raise report.error("the demand is empty; write 0 for none, or give --demand", where)
    return np.nan_to_num(own)
