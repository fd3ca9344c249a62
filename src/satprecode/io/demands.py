"""The names and units under which users' files give a demand."""

import itertools

# Each unit, with the endings of a name that tell it. A Shapefile cuts names to ten letters.
_ENDINGS = {
    "bit/s/Hz": ("bitshz", "bitsshz", "bpshz", "bshz", "bitpersperhz", "bpsperhz"),
    "kbit/s": ("kbits", "kbitss", "kbps", "kbit", "kbi", "kbp"),
    "Mbit/s": ("mbits", "mbitss", "mbps", "mbit", "mbi", "mbp"),
    "Gbit/s": ("gbits", "gbitss", "gbps", "gbit", "gbi", "gbp"),
}
WORDS = ("demand", "demands", "userdemand", "ratedemand", "trafficdemand")
IN_MBIT_S = {"kbit/s": 1e-3, "Mbit/s": 1.0, "Gbit/s": 1e3}
UNIT_PATTERN = "|".join(itertools.chain(*_ENDINGS.values()))
# The unit of each `name_key` of a demand. A row of units may say the name's own unit again.
DEMAND_UNITS = dict.fromkeys(WORDS, "bit/s/Hz") | {
    "".join(parts): unit
    for unit, endings in _ENDINGS.items()
    for parts in itertools.product(WORDS, ("", "in"), endings, ("", *endings))
}
