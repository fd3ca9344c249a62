"""One MCS of NR, from Sionna's LDPC code, QAM mapper and demapper."""

import functools
import math

import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper, Mapper
from torch import Tensor

from satprecode._utils.data import shipped_table

ITERATIONS = 20
_WORDS_AT_ONCE = 32


class Modem:
    """Code words of ``symbols`` symbols each. All their information bits count, as none is a CRC.

    Sionna encodes no rate below 1/5. A longer word repeats its bits, as NR's circular buffer does.
    """

    def __init__(self, bits_per_symbol: int, code_rate: float, symbols: int) -> None:
        length = bits_per_symbol * symbols
        self.information_bits = math.floor(code_rate * length)
        distinct = min(length, 5 * self.information_bits // bits_per_symbol * bits_per_symbol)
        self._position = torch.arange(length) % distinct
        self._encoder = LDPC5GEncoder(
            self.information_bits, distinct, bits_per_symbol, device="cpu"
        )
        self._decoder = LDPC5GDecoder(self._encoder, num_iter=ITERATIONS, device="cpu")
        self._mapper = Mapper("qam", bits_per_symbol, device="cpu")
        self._demapper = Demapper("app", "qam", bits_per_symbol, device="cpu")

    def send(self, words: int, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """Random information bits [word, bit], and their symbols [word, time] of mean power 1."""
        bits = torch.randint(2, (words, self.information_bits), generator=rng).float()
        return bits, self._mapper(self._encoder(bits)[:, self._position])

    def decode(self, estimate: Tensor, sinr: Tensor) -> Tensor:
        """The information bits [word, bit], from unbiased estimates of the symbols [word, time]."""
        bits = []
        for some, own in zip(*(x.split(_WORDS_AT_ONCE) for x in (estimate, sinr)), strict=True):
            llr = self._demapper(some.to(torch.complex64), 1 / own.float())
            combined = llr.new_zeros(len(llr), self._encoder.n).index_add(1, self._position, llr)
            bits.append(self._decoder(combined))
        return torch.cat(bits)


@functools.cache
def modem_for(table: str, rate: float, symbols: int) -> Modem:
    """The MCS of a table that has this rate, in bit/s/Hz."""
    entries = shipped_table("system/code_rates.toml")[table]
    by_rate = {int(bits) * code / 1024: int(bits) for bits in entries for code in entries[bits]}
    return Modem(by_rate[rate], rate / by_rate[rate], symbols)
