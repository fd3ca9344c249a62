"""The names and units under which users' files give a demand."""

import itertools

# Each unit, with the endings of a name that tell it. A Shapefile cuts names to ten letters.
_ENDINGS = {
    "bit/s/Hz": ("bitshz", "bitsshz", "bpshz", "bshz", "bitpersperhz", "bpsperhz"),
    "kbit/s": ("kbits", "kbitss", "kbps", "kbit", "kbi", "kbp"),
    "Mbit/s": ("mbits", "mbitss", "mbps", "mbit", "mbi", "mbp"),
    "Gbit/s": ("gbits", "gbitss", "gbps", "gbit", "gbi", "gbp"),
}
_WORDS = ("demand", "demands", "userdemand", "ratedemand", "trafficdemand")
IN_MBIT_S = {"kbit/s": 1e-3, "Mbit/s": 1.0, "Gbit/s": 1e3}
UNIT_PATTERN = "|".join(itertools.chain(*_ENDINGS.values()))
# The unit of each `name_key` of a demand.
DEMAND_UNITS = dict.fromkeys(_WORDS, "bit/s/Hz") | {
    word + link + ending: unit
    for unit, endings in _ENDINGS.items()
    for word, link, ending in itertools.product(_WORDS, ("", "in"), endings)
}
